"""Fitting tones to lines. Frequencies count half cells: the nearest one, and a shift in cells from there."""

import numpy as np

from gpusar.backends.lines import phasor

_NEIGHBOURS = np.arange(-1, 2)


def moments(lines: np.ndarray) -> np.ndarray:
    magnitude = np.abs(lines)
    return np.array([np.mean(magnitude**order, axis=1) for order in (1, 2, 4)], np.float32)


def _dirichlet(steps: np.ndarray, shift: np.ndarray, length: int) -> np.ndarray:
    """The response of a tone, `steps` half cells less `shift` cells away."""
    periods, cells = np.divmod(steps / 2 - shift + length / 2, length)
    cells -= length / 2
    return np.where(periods * (length - 1) % 2, -1, 1) * np.sinc(cells) / np.sinc(cells / length)


def _fit_three(samples: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    low, _, high = np.abs(samples.T)[..., None]
    shift = (high - low) / (2 * (high + low) + 1e-30)
    shape = _dirichlet(_NEIGHBOURS, shift, length)
    return shift[:, 0], np.sum(samples * shape, axis=1) / np.sum(shape**2, axis=1)


def fit_tones(
    lines: np.ndarray, spectra: np.ndarray, count: int, sweeps: int, gate: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, length = lines.shape
    half_cells = np.arange(-1, 2 * length + 1)
    centred = spectra[:, half_cells % (2 * length)] * phasor(half_cells * (length - 1) / (4 * length)) / length
    residual = centred.copy()
    peaks, shifts, amplitudes = (np.zeros((count, rows), kind) for kind in (int, float, complex))
    for tone in range(count):
        peaks[tone] = np.abs(residual[:, 1:-1]).argmax(axis=1)
        around = np.take_along_axis(residual, peaks[tone, :, None] + 1 + _NEIGHBOURS, axis=1)
        shifts[tone], amplitudes[tone] = _fit_three(around, length)
        residual -= amplitudes[tone, :, None] * _dirichlet(
            half_cells - peaks[tone, :, None], shifts[tone, :, None], length
        )
    for tone in list(range(count)) * sweeps:
        places = peaks[tone, :, None] + _NEIGHBOURS
        responses = amplitudes[..., None] * _dirichlet(places - peaks[..., None], shifts[..., None], length)
        around = np.take_along_axis(centred, places + 1, axis=1) - responses.sum(axis=0) + responses[tone]
        shifts[tone], amplitudes[tone] = _fit_three(around, length)
    amplitudes[1:] *= np.abs(amplitudes[1:]) ** 2 >= gate * np.mean(np.abs(residual[:, 1:-1]) ** 2, axis=1)
    time = (np.arange(length) - (length - 1) / 2) / length
    model = np.sum(amplitudes[..., None] * phasor((peaks / 2 + shifts)[..., None] * time), axis=0)
    error, energy = (np.sum(np.abs(values) ** 2, axis=1) for values in (lines - model, lines))
    tones = np.array([peaks, shifts, amplitudes.real, amplitudes.imag], np.float32).T
    weights = length / np.maximum(np.maximum(error, 1e-6 * energy), 1e-20)
    return np.ascontiguousarray(tones), model.astype(np.complex64), weights.astype(np.float32)
