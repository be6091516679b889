"""Multiplying a tile by a phase, a gain, a taper or a filter. Sample tables come in the tile's order."""

from typing import Any

from gpusar.backends.numba.fft import SAMPLE_BYTES
from gpusar.backends.numba.runtime import helper
from gpusar.backends.numba.simd import (
    DOUBLE,
    FLOAT,
    Value,
    deinterleave,
    gather,
    load,
    load_scalar,
    load_split,
    sine_and_cosine,
    store,
    store_split,
    vector_code,
    within_turn,
)

PHASE_TERMS = 3
# For each tile: the lanes of a constant phase and of each term as float64, then of a real gain as float32.
PHASE_LINE_BYTES = 64 * (PHASE_TERMS + 1) + 32
_RUN = 64  # samples whose phase is formed before any sine: two short loops overlap better than one long one


def _phase_former(terms: int) -> Any:
    @vector_code
    def form(by_line: Value, by_sample: Value, target: Value) -> None:
        turns = load(by_line, DOUBLE)
        for term in range(terms):
            turns = turns + load(by_line + 64 * (term + 1), DOUBLE) * load(by_sample + 8 * term, DOUBLE, 0)
        store(target, within_turn(turns))

    return form


_form2, _form3 = _phase_former(2), _phase_former(3)


@vector_code
def _rotate(sample: Value, turn: Value) -> None:
    store_split(sample, load_split(sample) * sine_and_cosine(load(turn)))


@vector_code
def _rotate_and_scale(sample: Value, turn: Value, line_gain: Value, sample_gain: Value) -> None:
    gain = load(line_gain) * load(sample_gain, lanes=0)
    store_split(sample, load_split(sample) * gain * sine_and_cosine(load(turn)))


@vector_code
def _scale(sample: Value, line_gain: Value, sample_gain: Value) -> None:
    store_split(sample, load_split(sample) * load_split(line_gain) * load_scalar(sample_gain))


@vector_code
def _filter(sample: Value, factor: Value) -> None:
    store_split(sample, load_split(sample) * load_split(factor))


@vector_code
def _taper(sample: Value, by_line: Value, coordinate: Value, table: Value) -> None:
    last = load(table - 8, lanes=0)
    index = (load(by_line) + load(by_line + 32) * load(coordinate, lanes=0)).clip(0, last).integer()
    entries = [table + index[lane].wide() * 8 for lane in range(8)]
    weight = deinterleave(gather(entries[:4], DOUBLE).view(FLOAT, 8), gather(entries[4:], DOUBLE).view(FLOAT, 8))
    store_split(sample, load_split(sample) * weight)


@helper
def multiply_phase(tile: int, length: int, terms: int, by_line: int, by_sample: int, gains: int, scratch: int) -> None:
    """`gains` is the address of a real gain for each sample, or 0 if neither lines nor samples have one."""
    for first in range(0, length, _RUN):
        count = min(_RUN, length - first)
        tables, samples = by_sample + first * 8 * PHASE_TERMS, tile + first * SAMPLE_BYTES
        if terms <= 2:
            for k in range(count):
                _form2(by_line, tables + k * 8 * PHASE_TERMS, scratch + 32 * k)
        else:
            for k in range(count):
                _form3(by_line, tables + k * 8 * PHASE_TERMS, scratch + 32 * k)
        if gains:
            line_gain = by_line + PHASE_LINE_BYTES - 32
            for k in range(count):
                _rotate_and_scale(samples + k * SAMPLE_BYTES, scratch + 32 * k, line_gain, gains + 4 * (first + k))
        else:
            for k in range(count):
                _rotate(samples + k * SAMPLE_BYTES, scratch + 32 * k)


@helper
def multiply_gain(tile: int, length: int, by_line: int, by_sample: int) -> None:
    for k in range(length):
        _scale(tile + k * SAMPLE_BYTES, by_line, by_sample + 8 * k)


@helper
def multiply_filter(tile: int, length: int, factors: int) -> None:
    for k in range(length):
        _filter(tile + k * SAMPLE_BYTES, factors + k * SAMPLE_BYTES)


@helper
def multiply_taper(tile: int, length: int, by_line: int, coordinate: int, table: int) -> None:
    """The entry before `table` holds its last index."""
    for k in range(length):
        _taper(tile + k * SAMPLE_BYTES, by_line, coordinate + 4 * k, table)
