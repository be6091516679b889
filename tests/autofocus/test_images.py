from dataclasses import replace

import numpy as np

import gpusar
from gpusar.autofocus import correct_image
from gpusar.quality import entropy, point_response
from gpusar.simulate import Scatterers, ground_echoes, speckled_ground
from gpusar.simulate.scenes import smooth_phase_error
from tests.support.histories import blurred, phase_error, tones_in_clutter
from tests.support.scenes import SHIP, small_acquisition


def peak_db(image, reference, *place):
    return 20 * np.log10(
        point_response(image, *place, search=20).amplitude / point_response(reference, *place).amplitude
    )


def test_english_bay(english_bay):
    echoes, acquisition = english_bay
    clean, spoilt = gpusar.focus(echoes, acquisition), blurred(echoes, smooth_phase_error(1536, 3, 1))
    assert peak_db(gpusar.focus(spoilt, acquisition), clean, *SHIP) < -5
    assert abs(peak_db(gpusar.focus(spoilt, acquisition, autofocus=True), clean, *SHIP)) < 1
    assert correct_image(clean).image is clean


def town(acquisition, shape, along_track, closest, lit=None):
    random = np.random.default_rng(0)
    points = Scatterers.at(acquisition, random.uniform(*along_track, 150), random.uniform(*closest, 150), amplitude=25)
    return ground_echoes(lit or acquisition, shape, speckled_ground(acquisition, along_track, closest, 6000) + points)


def test_a_squinted_strip():
    acquisition = small_acquisition(-6, near_range=2500)
    echoes = town(acquisition, (400, 160), (-350, 120), (2490, 2760))
    error = 3 * np.sin(np.arange(400) / 35)
    clean, spoilt = (gpusar.focus(each, acquisition) for each in (echoes, blurred(echoes, error)))
    result = correct_image(spoilt, "relax")
    assert result.applied
    assert entropy(result.image) - entropy(clean) < 0.1 * (entropy(spoilt) - entropy(clean))
    assert np.corrcoef(np.interp(np.arange(400) * 0.8, result.along_track, result.phase), error)[0, 1] > 0.9


def test_a_strip_on_every_back_end(fast_backend):
    acquisition = small_acquisition(-6)
    spoilt = gpusar.focus(
        blurred(town(acquisition, (120, 80), (-110, -20), (995, 1040)), np.sin(np.arange(120) / 9)), acquisition
    )
    spoilt = replace(
        spoilt, data=spoilt.data[:, :20], grid=replace(spoilt.grid, shape=(len(spoilt.data), 20)), focused_rows=None
    )
    fast, plain = (correct_image(spoilt, "pga", force=True, backend=each) for each in (fast_backend, "numpy"))
    assert np.std(fast.phase - plain.phase) < 0.02 < np.std(plain.phase)


def test_a_loma_frame():
    acquisition = small_acquisition(35, near_range=6000, beamwidth=0.08)
    echoes = town(acquisition, (200, 256), (3550, 3750), (5000, 5300), replace(acquisition, beamwidth=None))
    clean, spoilt = (
        gpusar.focus(each, acquisition, "loma") for each in (echoes, blurred(echoes, smooth_phase_error(200, 2, 0)))
    )
    result = correct_image(spoilt)
    assert (result.applied, result.position_known, result.image.grid) == (True, True, clean.grid)
    # The error throws some energy out of the frame for good, so the yardstick is the true phase, removed.
    history, true_history = (np.fft.ifft(each.data, axis=0) for each in (spoilt, clean))
    best = np.fft.fft(blurred(history, -np.angle(np.sum(history * true_history.conj(), axis=1))), axis=0)
    assert entropy(result.image) < entropy(best) + 0.02 < entropy(spoilt) - 0.9


def test_a_bare_array_along_either_axis():
    history = tones_in_clutter("S+10", 0, 128, 128)[0]
    spoilt = np.fft.fft(blurred(history, phase_error("white", 128, 0)), axis=0)
    for result in (correct_image(spoilt), correct_image(spoilt.T, axis=1)):
        assert entropy(result.data) < entropy(np.fft.fft(history, axis=0)) + 0.05


def test_the_command(tmp_path, command):
    spoilt = np.fft.fft(blurred(tones_in_clutter("S+10", 0, 128, 128)[0], phase_error("smooth", 128, 0)), axis=0)
    gpusar.io.write(tmp_path / "in.h5", gpusar.Image(data=spoilt, grid=gpusar.model.PixelGrid(shape=spoilt.shape)))
    assert "applied (relax)" in command("autofocus", tmp_path / "in.h5", "-o", tmp_path / "out.h5")
    assert entropy(gpusar.io.read_image(tmp_path / "out.h5")) < entropy(spoilt) - 1
    assert (tmp_path / "out.autofocus.png").stat().st_size > 20_000
