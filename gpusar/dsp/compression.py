"""The matched filter of the transmitted chirp."""

import math

import numpy as np

from gpusar.dsp.windows import WindowSpec, window_at
from gpusar.model import Radar


def pulse_samples(radar: Radar) -> int:
    return math.ceil(radar.pulse_length * radar.sample_rate - 1e-9)


def matched_spectrum(radar: Radar, length: int) -> np.ndarray:
    """Compresses a unit echo to a unit peak at its leading edge. `length` must hold the pulse."""
    # Samples are weighted by how much of their interval the pulse covers, which keeps the replica symmetric.
    count = radar.pulse_length * radar.sample_rate
    index = np.arange(math.floor(count + 0.5) + 1)
    cover = np.minimum(index + 0.5, count) - np.maximum(index - 0.5, 0)
    replica = cover * np.exp(1j * np.pi * radar.chirp_rate * ((index - count / 2) / radar.sample_rate) ** 2)
    wrapped = np.zeros(length, complex)
    np.add.at(wrapped, index % length, replica)
    return np.fft.fft(wrapped).conj() / count


def range_filter(radar: Radar, length: int, *, compressed: bool, window: WindowSpec | None) -> np.ndarray:
    """Everything that multiplies a range spectrum of `length` bins, the inverse transform's 1 / length included."""
    weights = np.full(length, 1 / length, complex)
    if not compressed:
        weights *= matched_spectrum(radar, length)
    if window is not None:
        weights *= window_at(window, np.fft.fftfreq(length, radar.bandwidth / radar.sample_rate))
    return weights
