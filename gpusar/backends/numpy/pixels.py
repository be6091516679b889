"""Operations on single samples and small boxes of them."""

import numpy as np

from gpusar.backends.lines import phasor


def unpack(samples: np.ndarray, gain: np.ndarray, offset: float) -> np.ndarray:
    values = (samples.astype(np.float32) - np.float32(offset)) * gain[:, None, None]
    return values.view(np.complex64)[..., 0]


def box_mean(values: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
    rows, columns = values.shape[0] // looks[0], values.shape[1] // looks[1]
    return values[: rows * looks[0], : columns * looks[1]].reshape(rows, looks[0], columns, looks[1]).mean(axis=(1, 3))


def multilook(image: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
    return box_mean(image.real**2 + image.imag**2, looks)


def mix_rows(block: np.ndarray, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    result = np.zeros((len(first), block.shape[1]), np.complex64)
    for tap in range(weights.shape[1]):
        result += weights[:, tap, None] * block[first + tap]
    return result


def interpolate(
    image: np.ndarray, whole: np.ndarray, fraction: np.ndarray, kernel: np.ndarray, carrier: tuple[float, float, float]
) -> np.ndarray:
    closed = np.r_[kernel, [np.r_[0, kernel[0, :-1]]]]  # a fraction of 1 is a fraction of 0, one tap on
    fractions, padded = np.linspace(0, 1, len(closed)), np.pad(image, 1)
    result = np.zeros(whole.shape[1:], complex)
    for tap in range(8):
        column, gap = np.clip(whole[1] + tap - 3, -1, image.shape[1]), fraction[1].astype(float) - (tap - 3)
        lift, moved = np.divmod(fraction[0] + carrier[2] * gap, 1)
        across = np.interp(fraction[1], fractions, closed[:, tap]) * phasor(carrier[1] * gap)
        for step in range(8):
            offset = lift.astype(int) + step - 3
            down = np.interp(moved, fractions, closed[:, step]) * phasor(carrier[0] * (fraction[0] - offset))
            result += padded[np.clip(whole[0] + offset, -1, len(image)) + 1, column + 1] * down * across
    return result.astype(np.complex64)
