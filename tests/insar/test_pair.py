import math
import sys
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpusar
from gpusar import insar
from gpusar.quality import error_db, point_response, value_at
from gpusar.simulate import Scatterers, pair_echoes, point_echoes, scenes, speckled_ground
from tests.support import reference
from tests.support.pairs import CASES, baseline_of, rough_ground
from tests.support.scenes import five_points, small_acquisition, small_scene, swaying

SHARE = {"ping-pong": 1, "standard": 0.5}


def phase_errors(pair, targets, acquisition):
    """Degrees, at the primary's peaks, against the exact difference of closest ranges."""
    errors = []
    for x, y, z in targets.positions:
        below, (_, across, up) = acquisition.altitude - z, pair.baseline.offset
        extra = SHARE[pair.baseline.mode] * (math.hypot(y - across, below + up) - math.hypot(y, below))
        peak = point_response(pair.primary, x, math.hypot(y, below))
        one, other = (value_at(image, peak.along_track, peak.closest_range) for image in (pair.primary, pair.secondary))
        errors.append(np.angle(one * np.conj(other) * np.exp(-4j * np.pi * extra / acquisition.radar.wavelength)))
    return np.abs(np.degrees(errors))


@pytest.mark.parametrize(
    ("degrees", "length", "mode", "chirp"), [(*case, 1) for case in CASES] + [(-10, 5, "standard", -1)]
)
def test_pairs_register_themselves_and_give_heights(degrees, length, mode, chirp):
    (acquisition, along_track, closest), baseline = five_points(degrees, chirp), baseline_of(length, mode)

    def focused(heights):
        targets = Scatterers.at(acquisition, along_track, closest, height=heights)
        return targets, insar.focus_pair(
            *pair_echoes(acquisition, (1024, 2304), targets, baseline.offset, mode=mode), acquisition, baseline
        )

    targets, pair = focused(0.0)
    assert pair.primary.grid == pair.secondary.grid
    for place in zip(along_track, closest, strict=True):
        one, other = point_response(pair.primary, *place), point_response(pair.secondary, *place)
        assert max(abs(one.row - other.row), abs(one.column - other.column)) <= 0.03
    assert phase_errors(pair, targets, acquisition).max() <= 0.2

    targets, pair = focused(np.array([20, 200, 100, -50, 50.0]))
    for (x, y, z), slant in zip(targets.positions, closest, strict=True):
        grid = replace(pair.primary.grid, shape=(1, 1), first_along_track=x, first_range=slant)
        one, other = (
            replace(i, data=np.array([[value_at(i, x, slant)]]), grid=grid, focused_rows=None)
            for i in (pair.primary, pair.secondary)
        )
        fringes = insar.interferogram(replace(pair, primary=one, secondary=other))
        with warnings.catch_warnings(action="ignore" if z * length * SHARE[mode] >= 500 else "error"):
            found = insar.terrain(fringes, (x, slant, z + 5), phase=np.angle(fringes.data))
        assert (found.height[0, 0], found.y[0, 0]) == pytest.approx((z, y), abs=0.05)


@pytest.mark.parametrize(("degrees", "length", "mode"), CASES)
def test_coherence_of_rough_ground_meets_theory(degrees, length, mode):
    pair, _, inside = rough_ground(degrees, baseline_of(length, mode))
    squint, slope = math.radians(degrees), SHARE[mode] * length * math.cos(math.pi / 6) / (8000 * math.tan(math.pi / 3))
    limit = (1 - slope * math.cos(squint) ** 2 * 9375 / 200) * (
        1 - slope * math.sin(2 * squint) / 2 / pair.primary.acquisition.beamwidth
    )
    assert limit - 0.002 <= insar.coherence(pair)[inside].mean() <= limit + 0.006
    assert abs(np.degrees(np.angle(insar.interferogram(pair).data[inside].sum()))) < 0.3


def test_the_demos_hill_comes_back_through_unwrapping(tmp_path, command):
    pytest.importorskip("whirlwind")
    assert "m RMS" in command("demo", "insar", "-o", tmp_path)
    with h5py.File(tmp_path / "insar.h5") as file:
        height, y, phase = (file[name][8:-8, 8:-8] for name in ("height", "ground_range", "unwrapped_phase"))
        x = file["along_track"][8:-8][:, None]
    assert np.ptp(phase) > 5 * np.pi
    assert np.sqrt(np.mean((height - scenes._hills(x, y)) ** 2)) < 1


def test_motion_is_compensated_for_each_antenna():
    (acquisition, along_track, closest), baseline = five_points(10), baseline_of(5)
    targets, time = Scatterers.at(acquisition, along_track, closest), np.arange(1024) / 500
    still = gpusar.focus(point_echoes(acquisition, (1024, 2304), targets), acquisition)
    sway = np.c_[0 * time, 0.3 * np.sin(2 * np.pi * time / 2.0), 0.2 * np.sin(2 * np.pi * time / 1.3 + 1)]
    tilt = baseline.tilt + math.radians(0.2) * np.sin(2 * np.pi * time / 1.7 + 2)
    moving, offsets = (
        replace(acquisition, positions=acquisition.nominal_track(1024) + sway),
        5 * np.c_[0 * time, np.cos(tilt), np.sin(tilt)],
    )
    echoes = pair_echoes(moving, (1024, 2304), targets, offsets)
    pair = insar.focus_pair(*echoes, moving, baseline, secondary_positions=moving.positions + offsets)
    for place in zip(along_track, closest, strict=True):
        for image in (pair.primary, pair.secondary):
            assert (
                20 * np.log10(point_response(image, *place).amplitude / point_response(still, *place).amplitude) > -0.8
            )
    assert phase_errors(pair, targets, acquisition).max() <= 0.6
    assert np.abs(gpusar.focus(echoes[0], acquisition).data).max() < 0.4 * np.abs(still.data).max()


@pytest.mark.parametrize(("degrees", "compressed", "surge"), [(0, False, 0), (0, True, 2.0), (3, False, 2.0)])
def test_motion_compensation_matches_a_straight_flight(backend, degrees, compressed, surge):
    straight, acquisition, place = small_scene(degrees=degrees, altitude=600, range_compressed=compressed)
    track = swaying(acquisition, 307, 0.5).positions + np.outer(surge * np.sin(np.arange(307) / 70), [1, 0, 0])
    moving = replace(acquisition, positions=track)
    image = gpusar.focus(point_echoes(moving, (307, 211), Scatterers.at(moving, *place)), moving, backend=backend)
    assert (
        error_db(*(reference.pixels_near(each, *place, 3)[0] for each in (image, gpusar.focus(straight, acquisition))))
        < -21
    )


def test_products_on_every_back_end(backend):
    acquisition, baseline = small_acquisition(altitude=600), baseline_of(1)
    echoes = pair_echoes(
        acquisition, (200, 128), speckled_ground(acquisition, (100, 200), (1020, 1150), 999), baseline.offset
    )
    pair, plain = (insar.focus_pair(*echoes, acquisition, baseline, backend=each) for each in (backend, "numpy"))
    assert error_db(pair.secondary, plain.secondary) < -90
    assert (
        error_db(
            insar.interferogram(plain, (3, 2), backend=backend).coherence, insar.interferogram(plain, (3, 2)).coherence
        )
        < -110
    )
    assert (
        error_db(insar.coherence(plain, (4, 5), backend=backend), insar.coherence(plain, (4, 5), backend="numpy"))
        < -110
    )


def test_measured_coherence(measured):
    from scipy.io import loadmat

    data, numba = loadmat(measured / "insar" / "insar_test_data.mat"), gpusar.backends.select("numba")
    arrays = data["ampl_master"], data["ampl_slave"] * np.exp(1j * data["dphase"]), np.ones(350)
    assert numba.coherence(*map(numba.asarray, arrays), (5, 5)).mean() == pytest.approx(0.524, abs=0.003)


def test_refusals_and_warnings(monkeypatch):
    echoes, acquisition, _ = small_scene(altitude=600)
    with pytest.raises(gpusar.InputError, match="same pulses and samples"):
        insar.focus_pair(echoes, echoes[1:], acquisition, baseline_of(1))
    with pytest.raises(gpusar.InputError, match="shorter than the altitude"):
        insar.focus_pair(echoes, echoes, replace(acquisition, altitude=1100), baseline_of(1))
    with pytest.raises(gpusar.InputError, match="cover the pulses"):
        insar.focus_pair(echoes, echoes, acquisition, baseline_of(1), secondary_positions=np.zeros((9, 3)))
    with pytest.warns(gpusar.AccuracyWarning, match="misregistered"):
        insar.focus_pair(echoes, echoes, replace(acquisition, altitude=995), baseline_of(90))
    pair = insar.focus_pair(echoes, echoes, replace(acquisition, altitude=950), baseline_of(25))
    with pytest.warns(gpusar.AccuracyWarning, match="highest terrain"):
        insar.terrain(insar.interferogram(pair), (200, 1200, 200), phase=np.zeros(pair.primary.grid.shape))
    monkeypatch.setitem(sys.modules, "whirlwind", None)
    with pytest.raises(gpusar.MissingExtraError, match=r"\[unwrap\]"):
        insar.unwrap(insar.interferogram(pair))
