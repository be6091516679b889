"""Interpolating rows with an eight-tap kernel: the taps of one sample fill two vectors."""

import math

import numpy as np

from gpusar.backends.lines import Stretch
from gpusar.backends.numba.runtime import kernel
from gpusar.backends.numba.simd import Value, load, shuffle, store, vector_code

_TAPS = 8


@vector_code
def _interpolate(samples: Value, weights: Value, target: Value) -> None:
    products = load(samples) * load(weights) + load(samples + 32) * load(weights + 32)
    halves = shuffle(products, products, range(4)) + shuffle(products, products, range(4, 8))
    store(target, shuffle(halves, halves, (0, 1)) + shuffle(halves, halves, (2, 3)))


@kernel
def _stretch_row(padded: np.ndarray, target: np.ndarray, offset: float, scale: float, weights: np.ndarray) -> None:
    fractions = len(weights)
    bits = int(math.log2(fractions) + 0.5)
    first, step = (offset + _TAPS - 3) * fractions + 0.5, scale * fractions
    last = float((len(padded) - _TAPS) * fractions)
    source, table, result = padded.ctypes.data, weights.ctypes.data, target.ctypes.data
    for k in range(len(target)):
        position = np.int64(min(max(first + step * k, 0.0), last))
        _interpolate(source + 8 * (position >> bits), table + 64 * (position & (fractions - 1)), result + 8 * k)


@kernel
def _stretch_rows(
    source: np.ndarray, target: np.ndarray, offset: np.ndarray, scale: np.ndarray, weights: np.ndarray
) -> None:
    padded = np.zeros(source.shape[1] + 2 * _TAPS, np.complex64)
    for row in range(len(source)):
        for k in range(source.shape[1]):
            padded[_TAPS + k] = source[row, k]
        _stretch_row(padded, target[row], offset[row], scale[row], weights)


class RowStretch:
    """Works in place, since each row is copied before it is written."""

    scratch_bytes = 0

    def __init__(self, stage: Stretch) -> None:
        self._stage = stage
        self._weights = np.repeat(stage.kernel.astype(np.float32), 2, axis=1)
        self.kept_count = stage.count

    def __call__(self, source: np.ndarray, target: np.ndarray, first_line: int, scratch: np.ndarray) -> None:
        _stretch_rows(source, target, self._stage.offset[first_line:], self._stage.scale[first_line:], self._weights)
