"""PSAP's window, dechirp and fold, for eight frequencies at once: their windows nearly coincide."""

import math

import numpy as np

from gpusar.backends.numba.runtime import kernel
from gpusar.backends.numba.simd import (
    DOUBLE,
    FLOAT,
    LANES,
    Value,
    deinterleave,
    gather,
    load,
    load_split,
    prefetch,
    sine_and_cosine,
    store,
    store_split,
    vector_code,
)


@vector_code
def _note_tap(
    note: Value, row: Value, centres: Value, curvature: Value, slope: Value, window: Value, steps: Value, reach: Value
) -> None:
    """The weights, and then the turns."""
    time = row - load(centres)
    place = time.apply("fabs").clip(0, reach) * steps
    below = place.apply("floor")
    entries = [window + below.integer()[lane].wide() * 4 for lane in range(LANES)]
    ends = deinterleave(gather(entries[:4], DOUBLE).view(FLOAT, LANES), gather(entries[4:], DOUBLE).view(FLOAT, LANES))
    first = load(centres).apply("floor") + 1 - reach
    inside = (row - first + 1).clip(0, 1) * (first + 2 * reach - row).clip(0, 1)
    turns = (load(curvature) * time - slope) * time
    store(note, (ends.real + (ends.imag - ends.real) * (place - below)) * inside)
    store(note + 32, turns - turns.apply("rint"))


@vector_code
def _add_tap(total: Value, samples: Value, note: Value) -> None:
    value = deinterleave(load(samples), load(samples + 32)) * load(note)
    store_split(total, load_split(total) + value * sine_and_cosine(load(note + 32)))


@kernel
def fold(
    start: int,
    stop: int,
    block: np.ndarray,
    centres: np.ndarray,
    curvature: np.ndarray,
    slope: np.ndarray,
    window: np.ndarray,
    steps: int,
    reach: int,
    result: np.ndarray,
) -> None:
    """`block`, `centres` and `curvature` have at least eight frequencies, even where `result` has fewer."""
    length, pitch = len(result), block.strides[0]
    total, notes = np.empty((length, 2, LANES), np.float32), np.empty((len(block), 2, LANES), np.float32)
    shape = window.ctypes.data, np.float32(steps), np.float32(reach)
    for number in range(start, stop):
        for group in range(0, block.shape[1], LANES):
            left = min(group, block.shape[1] - LANES)  # the last group overlaps the one before
            middle, bend = centres[number, left : left + LANES], curvature[left:].ctypes.data
            first, last = math.floor(middle.min()) + 1 - reach, math.floor(middle.max()) + reach
            for row in range(first, last + 1):
                prefetch(block.ctypes.data + row * pitch + 8 * (left + 2 * LANES))
                note = notes.ctypes.data + 64 * (row - first)
                _note_tap(note, np.float32(row), middle.ctypes.data, bend, slope[number], shape[0], shape[1], shape[2])
            total.fill(0)
            slot = first % length
            for row in range(first, last + 1):
                samples = block.ctypes.data + row * pitch + 8 * left
                _add_tap(total.ctypes.data + 64 * slot, samples, notes.ctypes.data + 64 * (row - first))
                slot = slot + 1 if slot + 1 < length else 0
            for slot in range(length):
                line = result[slot, number, left : left + LANES]
                for lane in range(len(line)):
                    line[lane] = complex(total[slot, 0, lane], total[slot, 1, lane])
