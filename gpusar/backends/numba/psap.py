"""The gathers that merge PSAP's images. `y` comes padded to a whole number of vectors."""

import math

import numpy as np

from gpusar.backends.numba import lookups
from gpusar.backends.numba.lookups import NOTE_BYTES
from gpusar.backends.numba.runtime import helper, kernel
from gpusar.backends.numba.simd import LANES


@helper
def _sine_bounds(ahead: float, y: np.ndarray, antenna: np.ndarray) -> tuple[float, float]:
    """The least and the greatest sine along a line across the track."""
    low, high = y[0] - antenna[1], y[-1] - antenna[1]
    nearest, farthest = max(low, -high, 0.0), max(-low, high)
    one = ahead / math.sqrt(ahead**2 + nearest**2 + antenna[2] ** 2 + 1e-18)
    other = ahead / math.sqrt(ahead**2 + farthest**2 + antenna[2] ** 2 + 1e-18)
    return min(one, other), max(one, other)


@kernel
def merge_beams(
    start: int,
    stop: int,
    coarse: np.ndarray,
    antennas: np.ndarray,
    sampling: tuple[float, float, float],
    beam_step: float,
    column_x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    centres: np.ndarray,
    result: np.ndarray,
) -> None:
    """`result` starts as zeros."""
    (first, per_sample, turns), vectors, beams = sampling, len(y) // LANES, len(coarse)
    looked_up, total = np.empty((len(antennas), 2 * len(y)), np.float32), np.empty(2 * len(y), np.float32)
    notes, lit = np.empty((vectors, NOTE_BYTES), np.uint8), np.empty(len(antennas), np.bool_)
    length, note_at, y_at = coarse.shape[2], np.int64(notes.ctypes.data), y.ctypes.data
    for column in range(start, stop):
        x = column_x[column]
        for number in range(len(antennas)):
            low, high = _sine_bounds(x - antennas[number, 0], y, antennas[number])
            lit[number] = high > antennas[number, 3] - beam_step and low < antennas[number, 3] + beams * beam_step
            if not lit[number]:
                continue
            for k in range(vectors):
                lookups.note_ground(
                    note_at + k * NOTE_BYTES, y_at + 64 * k, x, antennas.ctypes.data + 32 * number, turns
                )
            target, profiles = np.int64(looked_up[number].ctypes.data), np.int64(coarse[0, number].ctypes.data)
            fan = beams, coarse.strides[0], antennas[number, 3], beam_step
            lookups.look_between_beams(target, note_at, vectors, profiles, first, per_sample, length, fan)
        for centre in range(len(centres)):
            total.fill(0)
            used = False
            for number in range(len(antennas)):
                weight, line = weights[centre, number], looked_up[number]
                if lit[number] and weight != 0:
                    used = True
                    for k in range(len(total)):
                        total[k] += weight * line[k]
            if used:
                for k in range(vectors):
                    lookups.remove_carrier(
                        total.ctypes.data + 64 * k, y_at + 64 * k, x, centres.ctypes.data + 24 * centre, turns
                    )
                for k in range(result.shape[2]):
                    at = k + k // LANES * LANES
                    result[centre, column, k] = complex(total[at], total[at + LANES])


@kernel
def add_medium(
    start: int,
    stop: int,
    medium: np.ndarray,
    centres: np.ndarray,
    sampling: tuple[float, float, float],
    beam: np.ndarray,
    column_x: np.ndarray,
    rows_a_column: int,
    x: np.ndarray,
    y: np.ndarray,
    image: np.ndarray,
    columns: tuple[int, int],
) -> None:
    (first, per_sample, turns), vectors = sampling, len(y) // LANES
    total, notes = np.empty(2 * len(y), np.float32), np.empty((vectors, NOTE_BYTES), np.uint8)
    total_at, note_at, y_at = np.int64(total.ctypes.data), np.int64(notes.ctypes.data), y.ctypes.data
    for row in range(start, stop):
        column = row // rows_a_column
        total.fill(0)
        for number in range(len(centres)):
            low, high = _sine_bounds(x[row] - centres[number, 0], y, centres[number])
            if high <= beam[0] - beam[1] or low >= beam[0] + beam[1]:
                continue
            centre, line = centres.ctypes.data + 24 * number, np.int64(medium[number, column].ctypes.data)
            for k in range(vectors):
                lookups.note_same_range(
                    note_at + k * NOTE_BYTES, y_at + 64 * k, x[row], centre, turns, column_x[column]
                )
            weights = lookups.beam_address(beam, max(high - beam[0], beam[0] - low))
            lookups.add_lookups(total_at, note_at, vectors, line, first, per_sample, medium.shape[2], weights)
        for k in range(columns[1]):
            at = k + k // LANES * LANES
            image[row, columns[0] + k] += complex(total[at], total[at + LANES])
