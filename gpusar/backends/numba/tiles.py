"""Moving lines between an ordinary complex64 block and tiles.

Blocks are given by address and row pitch in bytes. Sample k of a tile comes from index `read_from + k` of the line.
"""

import numpy as np

from gpusar.backends.numba.fft import SAMPLE_BYTES
from gpusar.backends.numba.runtime import helper
from gpusar.backends.numba.simd import (
    LANES,
    Complex,
    Value,
    deinterleave,
    load,
    load_split,
    load_transposed,
    prefetch,
    shuffle,
    store,
    store_split,
    vector_code,
)

_ROWS_AHEAD = 12  # the hardware does not prefetch across pages, and each row of a panel is on its own page


@vector_code
def _clear(sample: Value) -> None:
    zeros = Value(load(sample).code.type(None))
    store_split(sample, Complex(zeros, zeros))


@vector_code
def _copy_complex(source: Value, source_gap: Value, target: Value, target_gap: Value) -> None:
    store(target, load(source, lanes=0))
    store(target + target_gap, load(source + source_gap, lanes=0))


@vector_code
def _split(source: Value, sample: Value) -> None:
    store_split(sample, deinterleave(load(source), load(source + 32)))


@vector_code
def _join(sample: Value, target: Value) -> None:
    value = load_split(sample)
    store(target, shuffle(value.real, value.imag, (0, 8, 1, 9, 2, 10, 3, 11)))
    store(target + 32, shuffle(value.real, value.imag, (4, 12, 5, 13, 6, 14, 7, 15)))


@vector_code
def _rows_to_samples(source: Value, pitch: Value, sample: Value) -> None:
    for index, vector in enumerate(load_transposed([source + pitch * row for row in range(LANES)])):
        store(sample + 32 * index, vector)


@vector_code
def _samples_to_rows(first: Value, second: Value, third: Value, fourth: Value, target: Value, pitch: Value) -> None:
    parts = [sample + part for sample in (first, second, third, fourth) for part in (0, 32)]
    for row, vector in enumerate(load_transposed(parts)):
        store(target + pitch * row, vector)


@helper
def clear_samples(tile: int, start: int, stop: int) -> None:
    for sample in range(start, stop):
        _clear(tile + sample * SAMPLE_BYTES)


@helper
def load_rows(source: int, pitch: int, lines: int, tile: int, start: int, stop: int) -> None:
    whole = start + (stop - start) // 4 * 4 if lines == LANES else start
    for sample in range(start, whole, 4):
        _rows_to_samples(source + 8 * sample, pitch, tile + sample * SAMPLE_BYTES)
    for sample in range(whole, stop):
        _clear(tile + sample * SAMPLE_BYTES)
        for lane in range(lines):
            _copy_complex(source + lane * pitch + 8 * sample, 4, tile + sample * SAMPLE_BYTES + 4 * lane, 32)


@helper
def store_rows(tile: int, kept: np.ndarray, target: int, pitch: int, lines: int) -> None:
    """`kept` holds byte offsets into the tile."""
    whole = len(kept) // 4 * 4 if lines == LANES else 0
    for k in range(0, whole, 4):
        _samples_to_rows(
            tile + kept[k], tile + kept[k + 1], tile + kept[k + 2], tile + kept[k + 3], target + 8 * k, pitch
        )
    for k in range(whole, len(kept)):
        for lane in range(lines):
            _copy_complex(tile + kept[k] + 4 * lane, 32, target + lane * pitch + 8 * k, 4)


@helper
def load_columns(source: int, pitch: int, lines: int, tiles: int, tile_bytes: int, start: int, stop: int) -> None:
    """A panel of several tiles at once, so that each row is read in a run of whole cache lines."""
    whole = lines // LANES
    for sample in range(start, stop):
        row, place = source + sample * pitch, tiles + sample * SAMPLE_BYTES
        prefetch(row + _ROWS_AHEAD * pitch + 8 * lines - 8)
        for tile in range(whole):
            prefetch(row + _ROWS_AHEAD * pitch + 64 * tile)
            _split(row + 64 * tile, place + tile * tile_bytes)
        if lines > whole * LANES:
            _clear(place + whole * tile_bytes)
            for lane in range(lines - whole * LANES):
                _copy_complex(row + 64 * whole + 8 * lane, 4, place + whole * tile_bytes + 4 * lane, 32)


@helper
def store_columns(tiles: int, tile_bytes: int, kept: np.ndarray, target: int, pitch: int, lines: int) -> None:
    whole = lines // LANES
    for k in range(len(kept)):
        row, place = target + k * pitch, tiles + kept[k]
        later = tiles + kept[min(k + _ROWS_AHEAD, len(kept) - 1)]
        prefetch(row + _ROWS_AHEAD * pitch + 8 * lines - 8)
        for tile in range(whole):
            prefetch(row + _ROWS_AHEAD * pitch + 64 * tile)
            prefetch(later + tile * tile_bytes)
            _join(place + tile * tile_bytes, row + 64 * tile)
        for lane in range(lines - whole * LANES):
            _copy_complex(place + whole * tile_bytes + 4 * lane, 32, row + 64 * whole + 8 * lane, 4)
