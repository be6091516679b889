"""One sweep, fused: load a tile, run every step while it is in the cache, and store it."""

import math

import numpy as np

from gpusar.backends.lines import Filter, Multiply, Packed, Sweep, Taper, Transform
from gpusar.backends.numba import factors, tiles
from gpusar.backends.numba.fft import SAMPLE_BYTES, schedule, transform_tile
from gpusar.backends.numba.runtime import aligned_empty, kernel
from gpusar.backends.numba.simd import TILE_LANES
from gpusar.backends.numba.tiles import PACKED_TYPES, PANEL, Place, place_of

_TRANSFORM, _PHASE, _GAIN, _TAPER, _FILTER = range(5)


@kernel
def _run(
    program: np.ndarray,
    stages: np.ndarray,
    kept: np.ndarray,
    layout: tuple[int, int, int, int, int, int],
    source: Place,
    packing: tuple[int, int, int, float],
    target: Place,
    write_from: int,
    first_line: int,
    lines: int,
    scratch: int,
) -> None:
    axis, length, start, stop, read_from, tile_bytes = layout
    first_tile, together = scratch + factors.SCRATCH_BYTES, TILE_LANES if axis else PANEL
    for line in range(0, lines, together):
        count = min(together, lines - line)
        if axis:
            tiles.load_rows(
                (source[0] + line * source[1], source[1], source[2]), count, first_tile, start, stop, read_from
            )
        else:
            columns = source[0] + line // PANEL * source[2] + read_from * source[1]
            if packing[0] < 0:
                tiles.load_columns(columns, source[1], count, first_tile, tile_bytes, start, stop)
            else:
                tiles.unpack_columns(columns, source[1], count, first_tile, tile_bytes, start, stop, packing)
        for index in range((count + TILE_LANES - 1) // TILE_LANES):
            tile, number = first_tile + index * tile_bytes, (first_line + line) // TILE_LANES + index
            tiles.clear_samples(tile, np.int64(0), start)
            tiles.clear_samples(tile, stop, length)
            for step in range(len(program)):
                kind, by_line = program[step, 0], program[step, 1] + number * program[step, 2]
                by_sample, table, option = program[step, 3], program[step, 4], program[step, 5]
                low, high = program[step, 6], program[step, 7]
                if kind == _TRANSFORM:
                    transform_tile(tile, stages, table, option & 1 != 0, option & 2 != 0)
                elif kind == _PHASE:
                    factors.multiply_phase(tile, low, high, option, by_line, by_sample, table, scratch)
                elif kind == _GAIN:
                    factors.multiply_gain(tile, low, high, by_line, by_sample)
                elif kind == _TAPER:
                    factors.multiply_taper(tile, low, high, by_line, by_sample, table)
                else:
                    factors.multiply_filter(tile, low, high, by_line)
        if axis:
            tiles.store_rows(first_tile, kept, (target[0] + line * target[1], target[1], target[2]), count, write_from)
        else:
            columns = target[0] + line // PANEL * target[2] + write_from * target[1]
            tiles.store_columns(first_tile, tile_bytes, kept, columns, target[1], count)


class FusedSweep:
    """The steps of a sweep as a table of addresses, with every sample table permuted into the order it will meet."""

    def __init__(self, sweep: Sweep, axis: int, shape: tuple[int, int]) -> None:
        self._lines, self._length = shape[1 - axis], sweep.length
        self._tables: list[np.ndarray] = []  # owns what the program points at
        self._rows: list[tuple[int, ...]] = []
        self._stages = np.zeros((0, 3), np.int64)
        natural = position = np.arange(sweep.length)
        filled, kept = sweep.filled(shape[axis]), sweep.kept
        transforms = [number for number, step in enumerate(sweep.steps) if isinstance(step, Transform)]
        for number, step in enumerate(sweep.steps):
            # Padding needs no factor before the first transform, nor does what is thrown away after the last.
            self._span = 0, sweep.length
            if number < min(transforms, default=0):
                self._span = filled.start, filled.stop
            elif number > max(transforms, default=-1) and len(kept):
                self._span = int(position[kept].min()), int(position[kept].max()) + 1
            order = np.argsort(position) if position is not natural else natural
            if isinstance(step, Transform):
                plan, scrambled = schedule(sweep.length), position is not natural
                self._stages, position = plan.stages, natural if scrambled else plan.position
                self._add(_TRANSFORM, table=self._hold(plan.twiddles), option=(step.value > 0) + 2 * scrambled)
            elif isinstance(step, Multiply):
                self._add_multiply(step, order)
            elif isinstance(step, Taper):
                table = self._hold(np.r_[len(step.table) - 1, step.table].astype(np.complex64)) + 8
                by_line = self._by_tile([step.line_offset, step.line_scale], np.float32)
                self._add(_TAPER, by_line, step.coordinate[order].astype(np.float32), table)
            else:
                self._add_filter(step, order)
        self._program = np.array(self._rows, np.int64).reshape(-1, 8)
        self._kept = position[kept] * SAMPLE_BYTES
        self.kept_count = len(self._kept)
        tile_bytes = (sweep.length + 5) * SAMPLE_BYTES  # the odd gap keeps the tiles on different cache sets
        self.scratch_bytes = factors.SCRATCH_BYTES + (1 if axis else PANEL // TILE_LANES) * tile_bytes
        self._layout = (axis, sweep.length, filled.start, filled.stop, int(sweep.read_from), tile_bytes)

    def _hold(self, table: np.ndarray) -> int:
        held = aligned_empty(table.size, table.dtype.type)
        held[:] = table.ravel()
        self._tables.append(held)
        return int(held.ctypes.data)

    def _add(
        self,
        kind: int,
        by_tile: np.ndarray | None = None,
        by_sample: np.ndarray | None = None,
        table: int = 0,
        option: int = 0,
    ) -> None:
        line_address, line_pitch = (0, 0) if by_tile is None else (self._hold(by_tile), by_tile[0].nbytes)
        sample_address = 0 if by_sample is None else self._hold(by_sample)
        self._rows.append((kind, line_address, line_pitch, sample_address, table, option, *self._span))

    def _by_tile(self, tables: list[np.ndarray] | np.ndarray, dtype: type) -> np.ndarray:
        """[table, line] as [tile, table, lane]."""
        padded: np.ndarray = np.zeros((len(tables), -(-self._lines // TILE_LANES) * TILE_LANES), dtype)
        padded[:, : self._lines] = tables
        return np.ascontiguousarray(padded.reshape(len(tables), -1, TILE_LANES).transpose(1, 0, 2))

    def _add_filter(self, step: Filter, order: np.ndarray) -> None:
        parts = np.ascontiguousarray(step.table[:, order], np.complex64).view(np.float32)
        self._add(_FILTER, self._by_tile(parts.T, np.float32))

    def _add_multiply(self, step: Multiply, order: np.ndarray) -> None:
        line_gain = np.ones(self._lines) if step.line_gain is None else step.line_gain
        sample_gain = np.ones(self._length) if step.sample_gain is None else step.sample_gain[order]
        terms = [(by_line, by_sample[order]) for by_line, by_sample in step.terms]
        if not terms:
            by_tile = self._by_tile([line_gain.real, line_gain.imag], np.float32)
            self._add(_GAIN, by_tile, sample_gain.astype(np.complex64))
            return
        if np.iscomplexobj(sample_gain):
            terms.append((np.ones(self._lines), np.angle(sample_gain) / (2 * np.pi)))
            sample_gain = np.abs(sample_gain)
        constant, line_gain = np.angle(line_gain) / (2 * np.pi), np.abs(line_gain)
        scaled = not (np.allclose(line_gain, 1, rtol=0, atol=1e-9) and np.allclose(sample_gain, 1, rtol=0, atol=1e-9))
        for first in range(0, len(terms), factors.PHASE_TERMS):
            group = terms[first : first + factors.PHASE_TERMS]
            by_line = np.zeros((factors.PHASE_TERMS + 1, self._lines))
            by_sample = np.zeros((self._length, factors.PHASE_TERMS))
            by_line[0] = 0 if first else constant
            for index, term in enumerate(group):
                by_line[index + 1], by_sample[:, index] = term
            # With this much added, the sum stays between two powers of two and its low bits count parts of a turn.
            most = 1 + float(np.abs(by_line[1:]).max(axis=1) @ np.abs(by_sample).max(axis=0))
            shift = min(max(0, math.frexp(most)[1] - 19), 31)
            by_line[0] += 1.5 * 2.0 ** (20 + shift)
            parts = self._by_tile(by_line, np.float64), self._by_tile([line_gain], np.float32)
            by_tile = np.hstack([part.reshape(len(part), -1).view(np.uint8) for part in parts])
            gains = self._hold(sample_gain.astype(np.float32)) if scaled and not first else 0
            self._add(_PHASE, by_tile, by_sample, gains, len(group) + 8 * shift)

    def __call__(
        self, source: np.ndarray | Packed, target: np.ndarray, write_from: int, lines: range, scratch: np.ndarray
    ) -> None:
        """`source` and `target` hold just these lines, which begin on a panel."""
        if isinstance(source, Packed):
            pitch, size = source.samples.strides[0], 2 * source.samples.itemsize
            place, gains = (
                (source.samples.ctypes.data, pitch, PANEL * size),
                source.gain.ctypes.data + 4 * self._layout[4],
            )
            packing = PACKED_TYPES.index(source.samples.dtype), size, gains, float(source.offset)
        else:
            place, packing = place_of(source), (-1, 0, 0, 0.0)
        program = self._program, self._stages, self._kept, self._layout
        _run(*program, place, packing, place_of(target), write_from, lines.start, len(lines), scratch.ctypes.data)
