import json
import math
from dataclasses import replace

import numpy as np
import pytest

import gpusar
from gpusar.multichannel import Calibration, calibrate, reconstruct
from gpusar.quality import error_db
from gpusar.simulate import Scatterers, channel_echoes, point_echoes
from tests.support.channels import Array
from tests.support.scenes import small_acquisition


def calibrated(array, snr_db=20, seed=0, delays=None, **options):
    return calibrate(array.clutter(snr_db, seed, delays), array.acquisition, array.offsets, **options)


def perfect(array, like):
    return replace(like, log_response=np.log(array.response(like.doppler)))


@pytest.mark.parametrize(
    ("array", "snr_db", "degrees", "ghosts"),
    [
        (Array(), 20, 0.8, -41),
        (Array(errors="constant"), 20, 0.1, -60),
        (Array(), 0, 2, -30),
        (Array(channels=2), 20, 0.8, -41),
        (Array(channels=4), 20, 0.8, -41),
        (Array(channels=8), 20, 1.2, -37),
        (Array(centroid=1300.0), 20, 0.8, -41),
        (Array(centroid=-410.0, known_beam=False), 20, 0.8, -41),
    ],
    ids=lambda value: str(value).replace(" ", ""),
)
def test_phase_error_and_ghosts(array, snr_db, degrees, ghosts):
    found = [calibrated(array, snr_db, seed) for seed in range(4)]
    assert np.mean([array.phase_error(each) for each in found]) < degrees
    assert np.mean([array.ghost_db(each) for each in found]) < ghosts
    assert 0.5 < found[0].chi_square < 2


def test_a_spectrum_that_overfills_the_merged_band_is_near_perfect_calibration():
    array = Array(pattern="sinc")
    found = calibrated(array)
    assert array.ghost_db(found) < array.ghost_db(perfect(array, found)) + 1.5


def test_range_delays_are_found_and_removed():
    array, delays = Array(), np.array([7e-9, 0, -31e-9])
    found = calibrated(array, delays=delays)
    assert found.delays == pytest.approx(delays, abs=1e-10)
    assert array.phase_error(found) < 1
    assert array.ghost_db(found, delays) < -39 < -15 < array.ghost_db(replace(found, delays=0 * delays), delays)


def test_the_published_method_warns_where_bins_hold_several_components():
    array = Array()
    channels = array.clutter(20, 0)
    with pytest.warns(gpusar.AccuracyWarning, match="identifiable"):
        merged = reconstruct(channels, array.acquisition, array.offsets, method="subspace")
    assert (merged.filter, merged.echoes.shape) == ("capon", (3072, 128))
    assert array.phase_error(merged.calibration) > 3 * array.phase_error(calibrated(array))


def test_capon_passes_the_clutter_when_calibrated():
    array = Array()
    channels, known = array.clutter(30, 0), perfect(array, calibrated(array))
    capon, inverse = (
        reconstruct(channels, array.acquisition, array.offsets, calibration=known, filter=name).echoes
        for name in ("capon", "inverse")
    )
    assert error_db(capon, inverse) < -12


def test_mvdr_takes_over_where_the_inverse_would_amplify_noise():
    array = Array(spacing=0.9, errors="constant")
    known = perfect(array, replace(calibrated(Array()), offsets=array.offsets))
    channels = array.clutter(20, 0)
    with pytest.warns(gpusar.AccuracyWarning, match="nearly coincide"):
        chosen, inverse = (
            reconstruct(channels, array.acquisition, array.offsets, calibration=known, filter=name)
            for name in ("auto", "inverse")
        )
    assert chosen.filter == "mvdr"
    assert np.std(chosen.echoes) < 0.3 * np.std(inverse.echoes)
    assert Array().ghost_db(calibrated(Array()), filter="mvdr") < -38


@pytest.mark.parametrize(("degrees", "offsets"), [(0, (0.0, 1.9)), (6, (-1.5, 0.0, 1.7)), (-3, (1.5, 0, 3.3, -1.7))])
def test_raw_echoes_merge_into_what_a_fast_antenna_records(backend, degrees, offsets):
    fast = small_acquisition(degrees, beamwidth=0.09)
    slow = replace(fast, radar=replace(fast.radar, prf=100 / len(offsets)))
    targets = Scatterers.at(fast, 1100 * math.tan(fast.squint) + np.array([90.0, 150.0]), np.array([1090.0, 1130.0]))

    def pattern(sine):
        return np.cos(np.pi / 2 * np.clip((sine - math.sin(fast.squint)) / 0.045, -1, 1)) ** 2

    pulses = 301 // len(offsets)
    channels = channel_echoes(slow, (pulses, 131), targets, offsets, pattern=pattern)
    flat = {
        "doppler": np.array([0.0, 1]),
        "log_response": np.zeros((2, len(offsets))),
        "delays": np.zeros(len(offsets)),
    }
    ideal = Calibration(
        method="covariance", offsets=np.array(offsets), chi_square=1, predicted_error=0, order=0, snr=99, **flat
    )
    merged = reconstruct(channels, slow, offsets, calibration=ideal, backend=backend)
    assert merged.acquisition.radar.prf == pytest.approx(100)
    truth = point_echoes(fast, (pulses * len(offsets), 131), targets, pattern=pattern)
    assert error_db(*(gpusar.focus(each, fast) for each in (merged.echoes, truth))) < -40


def test_back_ends_calibrate_alike(fast_backend):
    array = Array()
    channels = array.clutter(20, 0)[:, :200]
    fast, plain = (
        calibrate(channels, array.acquisition, array.offsets, backend=each) for each in (fast_backend, "numpy")
    )
    assert error_db(fast.response(plain.doppler), plain.response(plain.doppler)) < -55


def test_english_bay_dealt_out_to_three_channels(english_bay):
    echoes, whole = english_bay
    slow = replace(whole, radar=replace(whole.radar, prf=whole.radar.prf / 3))
    channels = np.stack([echoes[at::3] * gain for at, gain in enumerate((1, 1.3 * np.exp(0.7j), 0.8 * np.exp(-2j)))])
    merged = reconstruct(channels, slow, 2 * whole.pulse_spacing * np.arange(3))
    assert error_db(merged.echoes, echoes) < -30


def test_a_saved_calibration_is_reused(tmp_path):
    array, path = Array(), tmp_path / "calibration.json"
    found = calibrated(array)
    found.save(path)
    later = array.clutter(20, 1)
    merged = [
        reconstruct(later, array.acquisition, array.offsets, calibration=c) for c in (found, Calibration.load(path))
    ]
    assert np.array_equal(merged[0].echoes, merged[1].echoes)
    with pytest.raises(gpusar.InputError, match="calibrate again"):
        reconstruct(later, array.acquisition, array.offsets * 1.1, calibration=found)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(gpusar.InputError, match="upgrade"):
        Calibration.load(path)


def test_refusals_name_the_channel():
    array = Array()
    channels, acquisition = array.clutter(20, 0), array.acquisition
    with pytest.raises(gpusar.InputError, match=r"(?i)channel 2"):
        reconstruct(channels * np.array([1, 1, 0])[:, None, None], acquisition, array.offsets)
    with pytest.raises(gpusar.InputError, match="channel 1 and channel 2 coincide"):
        reconstruct(channels, acquisition, [-0.7, 0, 0])
    with pytest.raises(gpusar.InputError, match="too few for the Doppler band"):
        reconstruct(channels[:2], replace(acquisition, beamwidth=0.09), [-0.7, 0])
    with pytest.raises(gpusar.InputError, match="Give doppler_centroid"):
        reconstruct(channels, replace(acquisition, doppler_centroid=None), array.offsets)
    channels[1, 5, 5] = np.nan
    with pytest.raises(gpusar.InputError, match=r"Channel 1.*NaN"):
        reconstruct(channels, acquisition, array.offsets)
