"""Operations on single samples and small boxes of them. Each kernel does rows start..stop of its result."""

import numpy as np

from gpusar.backends.numba.runtime import kernel


@kernel
def unpack(start: int, stop: int, samples: np.ndarray, gain: np.ndarray, offset: float, result: np.ndarray) -> None:
    for pulse in range(start, stop):
        scale = gain[pulse]
        for k in range(samples.shape[1]):
            result[pulse, k] = (np.float32(samples[pulse, k]) - offset) * scale


@kernel
def multilook(start: int, stop: int, image: np.ndarray, looks: tuple[int, int], result: np.ndarray) -> None:
    for row in range(start, stop):
        for column in range(result.shape[1]):
            total = np.float32(0)
            for down in range(row * looks[0], (row + 1) * looks[0]):
                for across in range(column * looks[1], (column + 1) * looks[1]):
                    value = image[down, across]
                    total += value.real * value.real + value.imag * value.imag
            result[row, column] = total / (looks[0] * looks[1])


@kernel
def mix_rows(
    start: int, stop: int, block: np.ndarray, first: np.ndarray, weights: np.ndarray, result: np.ndarray
) -> None:
    for row in range(start, stop):
        target = result[row]
        for tap in range(weights.shape[1]):
            weight, source = weights[row, tap], block[first[row] + tap]
            if weight != 0:
                for k in range(len(target)):
                    target[k] += weight * source[k]
