"""The matched filter of the transmitted chirp."""

import math

import numpy as np

from gpusar.dsp.windows import WindowSpec, window_at
from gpusar.model import Radar


def pulse_samples(radar: Radar) -> int:
    return math.ceil(radar.pulse_length * radar.sample_rate - 1e-9)


def matched_spectrum(radar: Radar, length: int) -> np.ndarray:
    """Compresses a unit echo to a unit peak at its leading edge. `length` must hold the pulse."""
    time = np.arange(pulse_samples(radar)) / radar.sample_rate - radar.pulse_length / 2
    return np.fft.fft(np.exp(1j * np.pi * radar.chirp_rate * time**2), length).conj() / len(time)


def range_filter(radar: Radar, length: int, *, compressed: bool, window: WindowSpec | None) -> np.ndarray:
    """Everything that multiplies a range spectrum of `length` bins, the inverse transform's 1 / length included."""
    weights = np.full(length, 1 / length, complex)
    if not compressed:
        weights *= matched_spectrum(radar, length)
    if window is not None:
        weights *= window_at(window, np.fft.fftfreq(length, radar.bandwidth / radar.sample_rate))
    return weights
