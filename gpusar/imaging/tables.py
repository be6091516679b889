"""Small planning tables that several processors need."""

from collections.abc import Callable

import numpy as np

from gpusar.backends.lines import Pass, Taper, along

_PROBES = 48


def absolute_frequencies(length: int, rate: float, centre: float) -> np.ndarray:
    """The frequency of each FFT bin, taken within half the rate of `centre`."""
    return centre + (np.fft.fftfreq(length, 1 / rate) - centre + rate / 2) % rate - rate / 2


def separate(
    turns: Callable[[np.ndarray, np.ndarray], np.ndarray], lines: int, samples: int, tolerance: float = 1e-4
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Write turns(line indices [n, 1], sample indices [m]), smooth along samples, as few (line, sample) products."""
    from scipy.linalg import qr

    probes = np.unique(np.rint((samples - 1) * (1 - np.cos(np.linspace(0, np.pi, _PROBES))) / 2).astype(int))
    basis, strength, across = np.linalg.svd(turns(np.arange(lines)[:, None], probes), full_matrices=False)
    peaks = np.abs(basis).max(axis=0) * strength * np.abs(across).max(axis=1)
    rank = int(np.count_nonzero(np.cumsum(peaks[::-1]) > tolerance))
    if rank == 0:
        return []
    basis = basis[:, :rank]
    telling = qr(basis.T, mode="r", pivoting=True)[1][:rank]
    return list(zip(basis.T, np.linalg.solve(basis[telling], turns(telling[:, None], np.arange(samples))), strict=True))


def zero_unfocused(rows: int, focused_rows: np.ndarray) -> list[Pass]:
    """The pass that keeps only fully focused pixels; none if all are."""
    first, stop = focused_rows
    if (stop - first == rows).all():
        return []
    scale = np.where(stop > first, 1 / np.maximum(stop - first, 1), 0)
    offset = np.where(stop > first, 1 + (0.5 - first) * scale, 0)
    return [along(0, rows, Taper(np.array([0.0, 1, 0]), offset, scale, np.arange(rows)))]
