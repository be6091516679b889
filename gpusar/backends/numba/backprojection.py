"""Backprojection in tiles of pixels, which stay in the first-level cache while the pulses go by."""

import math

import numpy as np

from gpusar.backends.numba.lookups import NOTE_BYTES, add_lookups, beam_address, note_point
from gpusar.backends.numba.runtime import kernel
from gpusar.backends.numba.simd import LANES

TILE_PIXELS = 256


def tile_shape(rows: int) -> tuple[int, int]:
    down = 8 if rows >= 8 else 1
    return down, TILE_PIXELS // down


@kernel
def backproject(
    start: int,
    stop: int,
    profiles: np.ndarray,
    antennas: np.ndarray,
    sampling: tuple[float, float, float],
    beam: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    tile: tuple[int, int],
    image: np.ndarray,
) -> None:
    """Tiles start..stop, counted down the rows first, so that neighbours share their part of each profile."""
    vectors = TILE_PIXELS // LANES
    points, total = np.empty((vectors, 3, LANES)), np.empty((vectors, 2, LANES), np.float32)
    notes, middle = np.empty((vectors, NOTE_BYTES), np.uint8), np.empty(3)
    first, per_sample, turns = sampling
    length, tiles_down = profiles.shape[1], (len(rows) + tile[0] - 1) // tile[0]
    point_at, total_at, note_at = points.ctypes.data, np.int64(total.ctypes.data), np.int64(notes.ctypes.data)
    for number in range(start, stop):
        top, left = number % tiles_down * tile[0], number // tiles_down * tile[1]
        radius = 0.0
        for axis in range(3):
            low, high = np.inf, -np.inf
            for pixel in range(TILE_PIXELS):
                row, column = min(top + pixel // tile[1], len(rows) - 1), min(left + pixel % tile[1], len(columns) - 1)
                value = points[pixel // LANES, axis, pixel % LANES] = rows[row, axis] + columns[column, axis]
                low, high = min(low, value), max(high, value)
            middle[axis] = (low + high) / 2
            radius = math.hypot(radius, (high - low) / 2)
        total.fill(0)
        for pulse in range(len(antennas)):
            ahead = middle[0] - antennas[pulse, 0]
            distance = math.sqrt(
                ahead**2 + (middle[1] - antennas[pulse, 1]) ** 2 + (middle[2] - antennas[pulse, 2]) ** 2
            )
            offset, spread = abs(ahead / distance - beam[0]), radius / (distance - radius)
            if distance <= 2 * radius:
                offset, spread = 0.0, 2.0
            if offset - spread > beam[1]:
                continue
            for k in range(vectors):
                note_point(note_at + k * NOTE_BYTES, point_at + 192 * k, antennas.ctypes.data + 32 * pulse, turns)
            profile, own_first = np.int64(profiles.ctypes.data) + 8 * length * pulse, first + antennas[pulse, 3]
            add_lookups(
                total_at, note_at, vectors, profile, own_first, per_sample, length, beam_address(beam, offset + spread)
            )
        for pixel in range(TILE_PIXELS):
            row, column, k, lane = top + pixel // tile[1], left + pixel % tile[1], pixel // LANES, pixel % LANES
            if row < len(rows) and column < len(columns):
                image[row, column] += complex(total[k, 0, lane], total[k, 1, lane])
