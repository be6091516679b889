import math

import numpy as np
import pytest

import gpusar
from gpusar.imaging import backproject
from gpusar.quality import error_db, point_response
from gpusar.simulate import Scatterers, point_echoes
from tests.support import reference
from tests.support.files import write_scene
from tests.support.scenes import SHIP, small_scene, swaying


@pytest.mark.parametrize(("degrees", "compressed"), [(0, True), (-8, False)])
def test_is_exact_on_any_track(backend, degrees, compressed):
    _, acquisition, place = small_scene(degrees=degrees, altitude=600, range_compressed=compressed)
    acquisition = swaying(acquisition, 307, 6)
    echoes = point_echoes(acquisition, (307, 211), Scatterers.at(acquisition, *place, amplitude=1j))
    x, slant = np.meshgrid(place[0] + np.linspace(-1, 1, 5), place[1] + np.linspace(-6, 6, 5))
    values = backproject(
        echoes, acquisition, Scatterers.at(acquisition, x, slant).positions.reshape(5, 5, 3), backend=backend
    )
    assert error_db(values, reference.backproject(echoes, acquisition, x, slant)) < -65
    assert np.angle(values[2, 2] * np.exp(4j * np.pi * place[1] / acquisition.radar.wavelength)) == pytest.approx(
        np.pi / 2, abs=0.02
    )


def test_it_shares_chirp_scalings_pixels_and_gain():
    echoes, acquisition, place = small_scene()
    exact, fast = (gpusar.focus(echoes, acquisition, name, "numba") for name in ("backprojection", "chirp-scaling"))
    assert error_db(*(reference.pixels_near(image, *place, 2)[0] for image in (fast, exact))) < -20


def test_a_window_and_valid_edges():
    echoes, acquisition, place = small_scene()
    image = gpusar.focus(echoes, acquisition, "backprojection", "numba", window="hamming", edges="valid")
    assert image.fully_focused.all()
    assert point_response(image, *place).azimuth.pslr_db < -35


def test_is_right_from_orbit(english_bay, fast_backend):
    echoes, acquisition = english_bay
    grid = gpusar.SlantGrid(
        shape=(32, 32), first_along_track=SHIP[0] - 80, along_track_spacing=5, first_range=SHIP[1] - 64, range_spacing=4
    )
    image = gpusar.focus(echoes, acquisition, backend=fast_backend, grid=grid)
    centre, half_band = math.sin(acquisition.squint), acquisition.radar.prf / 2.0057 / acquisition.doppler_limit
    x, slant = grid.from_pixel(*np.indices(grid.shape))
    truth = reference.backproject(
        echoes, acquisition, x, slant, weight=lambda sine: abs(sine - centre) < half_band - 3e-6
    )
    assert error_db(image, truth) < -45


@pytest.fixture(scope="module")
def rail(measured, tmp_path_factory):
    """Through a scene file of real RF samples, in a frame whose x runs along the rail."""
    data, folder = np.load(measured / "uwb_rail" / "rail_trial6.npz"), tmp_path_factory.mktemp("rail")
    samples, track = data["scan_data"][data["derived_pulse_index"]], data["derived_pulse_pos"]
    ahead = (track[-1] - track[0]) * [1, 1, 0] / np.linalg.norm((track[-1] - track[0])[:2])
    aside = np.cross([0, 0, 1], ahead)
    axes = np.array([ahead, aside * np.sign((data["corner_reflector_pos"][0] - track[0]) @ aside), [0, 0, 1]])
    track, reflectors = ((points - [*track[0, :2], 0.04]) @ axes.T for points in (track, data["corner_reflector_pos"]))
    np.save(folder / "rf.npy", samples - samples.mean(axis=0))
    np.save(folder / "track.npy", track)
    rate = reference.LIGHT / (2 * np.diff(data["range_bins"].ravel()).mean())
    radar = gpusar.Radar(carrier_frequency=4e9, chirp_rate=1.8e9**2, pulse_length=1 / 1.8e9, sample_rate=rate, prf=1)
    flight = {"velocity": track[-1, 0] / (len(track) - 1), "altitude": track[:, 2].mean(), "doppler_centroid": 0}
    acquisition = gpusar.Acquisition(
        radar=radar, near_range=data["range_bins"].ravel()[0] - 0.42, range_compressed=True, **flight
    )
    return *gpusar.io.read(write_scene(folder, acquisition, "track.npy", file="rf.npy", real_rf=True)), reflectors


@pytest.mark.parametrize("algorithm", ["backprojection", "psap"])
def test_the_rail_reflectors_lie_where_they_were_surveyed(rail, algorithm):
    echoes, acquisition, reflectors = rail
    for x, y, _ in reflectors:
        grid = gpusar.GroundGrid(shape=(100, 100), first_x=x - 0.5, x_spacing=0.01, first_y=y - 0.5, y_spacing=0.01)
        image = gpusar.focus(echoes, acquisition, algorithm, "numba", grid=grid)
        peak = point_response(image)
        assert math.dist((peak.along_track, peak.closest_range), (x, y)) < 0.15
        assert max(peak.azimuth.width, peak.range.width) < 0.16
