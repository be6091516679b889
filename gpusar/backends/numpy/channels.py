"""Operations across antennas."""

import numpy as np

from gpusar.backends.numpy.pixels import box_mean


def interferogram(
    primary: np.ndarray, secondary: np.ndarray, flattening: np.ndarray, looks: tuple[int, int]
) -> np.ndarray:
    return box_mean(primary * secondary.conj() * flattening, looks)


def coherence(
    primary: np.ndarray, secondary: np.ndarray, flattening: np.ndarray, window: tuple[int, int]
) -> np.ndarray:
    def window_sum(values: np.ndarray) -> np.ndarray:
        values = np.pad(values, [(size // 2, (size - 1) // 2) for size in window])
        for axis, size in enumerate(window):
            values = np.lib.stride_tricks.sliding_window_view(values, size, axis).sum(axis=-1)
        return values

    one, other = primary.astype(complex), secondary.astype(complex)
    scale = np.sqrt(window_sum(np.abs(one) ** 2) * window_sum(np.abs(other) ** 2))
    return (np.abs(window_sum(one * other.conj() * flattening)) / np.where(scale > 0, scale, 1)).astype(np.float32)


def covariance(spectra: np.ndarray, segments: int) -> np.ndarray:
    channels, bins, samples = spectra.shape
    width = samples // segments
    snapshots = spectra[..., : segments * width].reshape(channels, bins, segments, width).transpose(1, 2, 0, 3)
    return snapshots @ snapshots.conj().swapaxes(-1, -2) / width


def combine(spectra: np.ndarray, weights: np.ndarray) -> None:
    spectra[:] = (weights @ spectra.swapaxes(0, 1)).swapaxes(0, 1)
