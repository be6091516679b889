import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusar
from gpusar.diagnostics.operations import noise
from gpusar.quality import error_db, point_response
from gpusar.simulate import Scatterers, point_echoes
from tests.support import reference
from tests.support.scenes import SHIP, clutter, five_points, ship_contrast_db, small_acquisition, small_scene


def focus(echoes, acquisition, backend="numba", **options):
    return gpusar.focus(echoes, acquisition, "chirp-scaling", backend, **options)


@pytest.mark.parametrize(
    ("degrees", "chirp_sign", "compressed", "edges", "whole_prf"),
    [
        (0, 1, False, "full", False),
        (5, 1, False, "full", True),
        (5, -1, False, "valid", False),
        (10, 1, False, "valid", False),
        (10, -1, False, "full", True),
        (-10, 1, False, "full", False),
        (-10, -1, True, "full", False),
        (20, 1, False, "full", False),  # only a split swath passes
    ],
)
def test_points_meet_theory(degrees, chirp_sign, compressed, edges, whole_prf):
    acquisition, along_track, closest = five_points(degrees, chirp_sign, range_compressed=compressed)
    echoes = point_echoes(acquisition, (1024, 2304), Scatterers.at(acquisition, along_track, closest))
    image = focus(echoes, replace(acquisition, beamwidth=None) if whole_prf else acquisition, edges=edges)
    for place in zip(along_track, closest, strict=True):
        response, pixels, degrees_off = reference.point_errors(image, *place)
        assert max(response.range.pslr_db, response.azimuth.pslr_db) <= -12.9
        assert response.range.width == pytest.approx(0.664, rel=0.01)
        assert response.azimuth.width == pytest.approx(0.5, rel=0.01)
        assert pixels < 0.01
        assert degrees_off < 0.5
        lit = place[1] * acquisition.beamwidth / math.cos(acquisition.squint) ** 2 / acquisition.pulse_spacing
        assert response.amplitude == pytest.approx(lit, rel=0.01)


@pytest.mark.parametrize(("window", "pslr"), [("hamming", -40), ("kaiser", -20), (("taylor", 30), -28)])
def test_windows_lower_sidelobes_and_keep_phase(window, pslr):
    acquisition, along_track, closest = five_points(10)
    echoes = point_echoes(acquisition, (1024, 2304), Scatterers.at(acquisition, along_track[0], closest[0]))
    response, _, phase = reference.point_errors(focus(echoes, acquisition, window=window), along_track[0], closest[0])
    assert max(response.range.pslr_db, response.azimuth.pslr_db) < pslr
    assert phase < 0.5


def test_a_narrower_beamwidth_coarsens_azimuth_in_proportion():
    echoes, acquisition, place = small_scene(degrees=0)
    narrow = point_response(focus(echoes, replace(acquisition, beamwidth=0.05)), *place)
    assert narrow.azimuth.width == pytest.approx(0.886 * acquisition.radar.wavelength / 0.1, rel=0.02)


@pytest.mark.parametrize(("shape", "compressed"), [((307, 211), False), ((251, 127), True), ((1, 1), False)])
def test_back_ends_agree(fast_backend, shape, compressed):
    echoes, acquisition = noise(np.random.default_rng(1), *shape), small_acquisition(range_compressed=compressed)
    before = echoes.copy()
    image = focus(echoes, acquisition, fast_backend)
    assert error_db(image, focus(echoes, acquisition, "numpy")) < -90
    assert (type(image.data), image.data.dtype) == (np.ndarray, np.complex64)
    assert np.array_equal(echoes, before)


@given(st.integers(230, 400), st.integers(150, 260), st.floats(-9, 9))
def test_matches_backprojection(pulses, samples, degrees):
    echoes, acquisition, place = small_scene((pulses, samples), degrees)
    chip, (x, slant) = reference.pixels_near(focus(echoes, acquisition), *place, 3)
    assert error_db(chip, reference.backproject(echoes, acquisition, x, slant)) < -19


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("along_track", "closest"), [(60, 1200), (345, 1200), (200, 900), (200, 1600)])
def test_nothing_wraps_round(along_track, closest, compressed):
    acquisition = small_acquisition(range_compressed=compressed)
    echoes = point_echoes(acquisition, (307, 211), Scatterers.at(acquisition, along_track, closest))
    image = focus(echoes, acquisition)
    x, slant = image.grid.from_pixel(*np.indices(image.grid.shape))
    far_away = (np.abs(x - along_track) > 150) | (np.abs(slant - closest) > 350)
    assert np.abs(image.data[far_away]).max() < 0.01 * 120


@pytest.mark.parametrize(("pulses", "degrees"), [(307, 4), (160, 9)])
def test_valid_is_the_focused_part_of_full(pulses, degrees):
    acquisition = small_acquisition(degrees)
    echoes = clutter(pulses, 211)
    full, valid = (focus(echoes, acquisition, edges=edges) for edges in ("full", "valid"))
    whole, part = reference.common_part(full, valid)
    assert part.shape == valid.grid.shape
    assert valid.fully_focused.all() == (degrees == 4)
    assert error_db(part, whole * valid.fully_focused) < -30
    mask = reference.common_part(replace(full, data=full.fully_focused), valid)[0]
    assert np.array_equal(mask, valid.fully_focused)


def test_the_corners_of_valid_are_fully_focused():
    acquisition = small_acquisition(-6)
    grid = focus(np.ones((400, 211), np.complex64), acquisition, edges="valid").grid
    for row, column in ((0, 0), (0, -1), (-1, 0), (-1, -1)):
        x, slant = map(float, grid.from_pixel(row % grid.shape[0], column % grid.shape[1]))
        echoes = point_echoes(acquisition, (400, 211), Scatterers.at(acquisition, x, slant))
        lit = slant * 0.085 / math.cos(acquisition.squint) ** 2 / 0.8
        assert abs(focus(echoes, acquisition, edges="valid").data[row, column]) == pytest.approx(lit, rel=0.04)


def test_a_prf_beyond_the_doppler_limit_is_no_problem():
    echoes, acquisition, place = small_scene(degrees=0)
    slow = replace(acquisition, radar=replace(acquisition.radar, prf=2000))
    echoes = point_echoes(slow, (4000, 211), Scatterers.at(slow, 80, place[1]))
    assert reference.point_errors(focus(echoes, slow), 80, place[1])[2] < 2


def test_limits_that_splitting_cannot_mend_warn():
    radar = gpusar.Radar(carrier_frequency=300e6, chirp_rate=2e14, pulse_length=1e-6, sample_rate=240e6, prf=250)
    wide = gpusar.Acquisition(radar=radar, near_range=330, velocity=100, doppler_centroid=0, beamwidth=0.52)
    with pytest.warns(gpusar.AccuracyWarning, match="psap"):
        gpusar.plan(wide, (64, 400), algorithm="chirp-scaling", backend="numpy")
    with pytest.warns(gpusar.AccuracyWarning, match="exceeds the PRF"):
        gpusar.plan(small_acquisition(beamwidth=0.16), (64, 99), algorithm="chirp-scaling", backend="numpy")


@pytest.mark.parametrize("centroid", [-7056.0, None])
def test_english_bay(english_bay, centroid):
    echoes, acquisition = english_bay
    image = gpusar.focus(echoes, replace(acquisition, doppler_centroid=centroid), backend="numba")
    assert image.algorithm == "chirp-scaling"
    assert image.acquisition.doppler_centroid == pytest.approx(-7056, abs=20)
    assert ship_contrast_db(image) > 52


def test_english_bay_matches_backprojection(english_bay):
    echoes, acquisition = english_bay
    chip, (x, slant) = reference.pixels_near(focus(echoes, acquisition), *SHIP, 16)
    centre, half_band = math.sin(acquisition.squint), acquisition.radar.prf / 2 / acquisition.doppler_limit
    truth = reference.backproject(echoes, acquisition, x, slant, weight=lambda sine: abs(sine - centre) < half_band)
    assert error_db(chip, truth) < -22
