"""Operations on single samples and small boxes of them. Each kernel does rows start..stop of its result."""

import math

import numpy as np

from gpusar.backends.numba.runtime import helper, kernel, turn_to_phasor


@kernel
def unpack(start: int, stop: int, samples: np.ndarray, gain: np.ndarray, offset: float, result: np.ndarray) -> None:
    for pulse in range(start, stop):
        scale = gain[pulse]
        for k in range(samples.shape[1]):
            result[pulse, k] = (np.float32(samples[pulse, k]) - offset) * scale


@kernel
def multilook(start: int, stop: int, parts: np.ndarray, looks: tuple[int, int], result: np.ndarray) -> None:
    """`parts` is the image as float32. Rows are summed first, since that loop vectorises."""
    sums, scale = np.empty(result.shape[1] * looks[1], np.float32), np.float32(1 / (looks[0] * looks[1]))
    for row in range(start, stop):
        sums.fill(0)
        for down in range(row * looks[0], (row + 1) * looks[0]):
            line = parts[down]
            for k in range(len(sums)):
                sums[k] += line[2 * k] * line[2 * k] + line[2 * k + 1] * line[2 * k + 1]
        target = result[row]
        if looks[1] == 1:
            for column in range(len(target)):
                target[column] = sums[column] * scale
            continue
        for column in range(len(target)):
            total = np.float32(0)
            for across in range(looks[1]):
                total += sums[np.uint64(column * looks[1] + across)]
            target[column] = total * scale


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


@helper
def _weights_at(closed: np.ndarray, fraction: float, weights: np.ndarray) -> None:
    place = fraction * np.float32(len(closed) - 1)
    below = min(int(place), len(closed) - 2)
    for tap in range(8):
        weights[tap] = closed[below, tap] + (closed[below + 1, tap] - closed[below, tap]) * np.float32(place - below)


@kernel
def interpolate(
    start: int,
    stop: int,
    image: np.ndarray,
    whole: np.ndarray,
    fraction: np.ndarray,
    closed: np.ndarray,
    carrier: tuple[float, float, float],
    result: np.ndarray,
) -> None:
    """Points start..stop. `closed` is the kernel with one more row, for a fraction of 1."""
    across, down = np.empty(8, np.float32), np.empty(8, np.float32)
    steps = np.empty(8, np.complex64)
    for step in range(8):
        steps[step] = complex(*turn_to_phasor(np.float32(-carrier[0] * step % 1)))
    for point in range(start, stop):
        _weights_at(closed, fraction[1, point], across)
        total = np.complex64(0)
        for tap in range(max(0, 3 - whole[1, point]), min(8, image.shape[1] + 3 - whole[1, point])):
            gap = fraction[1, point] - (tap - 3)
            moved = fraction[0, point] + carrier[2] * gap
            offset = math.floor(moved) - 3
            _weights_at(closed, np.float32(moved - offset - 3), down)
            top, line = whole[0, point] + offset, np.complex64(0)
            for step in range(max(0, -top), min(8, len(image) - top)):
                line += image[top + step, whole[1, point] + tap - 3] * steps[step] * down[step]
            cosine, sine = turn_to_phasor(np.float32(carrier[0] * (fraction[0, point] - offset) + carrier[1] * gap))
            total += line * np.complex64(complex(cosine * across[tap], sine * across[tap]))
        result[point] = total
