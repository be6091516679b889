import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from gpusar import dsp
from gpusar.quality import error_db


@given(st.integers(64, 700), st.floats(-0.5, 0.5), st.floats(-3, 3))
def test_a_peak_is_refined_between_bins(length, frequency, phase):
    tone = 2 * np.exp(1j * phase + 2j * np.pi * frequency * np.arange(length))
    found = dsp.periodogram(tone)
    assert abs((found.peak_frequency - frequency + 0.5) % 1 - 0.5) * length < 1e-3
    assert found.peak_amplitude == pytest.approx(tone[0], abs=5e-3)


def test_on_every_back_end(backend):
    frequencies, amplitudes = np.array([[0.1, -0.31, 0.115], [0.499, 0.0, -0.2]]), np.array([3, 2j, -1])
    lines = np.sum(amplitudes[:, None] * np.exp(2j * np.pi * frequencies[..., None] * np.arange(255)), axis=1)
    fit = dsp.relax(lines[None], 3, backend=backend)
    assert fit.frequencies[0] == pytest.approx(frequencies, abs=2e-6)
    assert fit.amplitudes[0] == pytest.approx(np.array([amplitudes] * 2), abs=5e-3)
    assert error_db(fit.model[0], lines) < -65
    truth = scipy.signal.periodogram(lines, nfft=765, detrend=False, return_onesided=False, scaling="spectrum")[1]
    assert error_db(dsp.periodogram(lines, padding=3, backend=backend).power, truth) < -110
