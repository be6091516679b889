"""One sweep, fused: load a tile, run every step while it is in the cache, and store it."""

import numpy as np

from gpusar.backends.lines import Filter, Multiply, Sweep, Taper, Transform
from gpusar.backends.numba import factors, tiles
from gpusar.backends.numba.fft import SAMPLE_BYTES, schedule, transform_tile
from gpusar.backends.numba.runtime import aligned_empty, kernel
from gpusar.backends.numba.simd import LANES

_TRANSFORM, _PHASE, _GAIN, _TAPER, _FILTER = range(5)
_PHASE_SCRATCH_BYTES = 2048


@kernel
def _run(
    program: np.ndarray,
    stages: np.ndarray,
    kept: np.ndarray,
    layout: tuple[int, int, int, int, int, int],
    source: tuple[int, int],
    target: tuple[int, int],
    first_line: int,
    lines: int,
    scratch: int,
) -> None:
    axis, length, start, stop, panel, tile_bytes = layout
    first_tile = scratch + _PHASE_SCRATCH_BYTES
    for line in range(0, lines, panel):
        count = min(panel, lines - line)
        if axis == 0:
            tiles.load_columns(source[0] + 8 * line, source[1], count, first_tile, tile_bytes, start, stop)
        else:
            tiles.load_rows(source[0] + line * source[1], source[1], count, first_tile, start, stop)
        for index in range((count + LANES - 1) // LANES):
            tile, number = first_tile + index * tile_bytes, (first_line + line) // LANES + index
            tiles.clear_samples(tile, np.int64(0), start)
            tiles.clear_samples(tile, stop, length)
            for step in range(len(program)):
                kind, by_line = program[step, 0], program[step, 1] + number * program[step, 2]
                by_sample, table, option = program[step, 3], program[step, 4], program[step, 5]
                if kind == _TRANSFORM:
                    transform_tile(tile, stages, table, option & 1 != 0, option & 2 != 0)
                elif kind == _PHASE:
                    factors.multiply_phase(tile, length, option, by_line, by_sample, table, scratch)
                elif kind == _GAIN:
                    factors.multiply_gain(tile, length, by_line, by_sample)
                elif kind == _TAPER:
                    factors.multiply_taper(tile, length, by_line, by_sample, table)
                else:
                    factors.multiply_filter(tile, length, by_line)
        if axis == 0:
            tiles.store_columns(first_tile, tile_bytes, kept, target[0] + 8 * line, target[1], count)
        else:
            tiles.store_rows(first_tile, kept, target[0] + line * target[1], target[1], count)


class FusedSweep:
    """The steps of a sweep as a table of addresses, with every sample table permuted into the order it will meet."""

    def __init__(self, sweep: Sweep, axis: int, shape: tuple[int, int]) -> None:
        self._lines, self._length = shape[1 - axis], sweep.length
        self._tables: list[np.ndarray] = []  # owns what the program points at
        self._rows: list[tuple[int, ...]] = []
        self._stages = np.zeros((0, 3), np.int64)
        natural = position = np.arange(sweep.length)
        for step in sweep.steps:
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
        self._program = np.array(self._rows, np.int64).reshape(-1, 6)
        self._kept = position[sweep.kept] * SAMPLE_BYTES
        self.kept_count = len(self._kept)
        self.panel = LANES if axis else 4 * LANES
        tile_bytes = (sweep.length + 5) * SAMPLE_BYTES  # the odd gap keeps the tiles on different cache sets
        self.scratch_bytes = _PHASE_SCRATCH_BYTES + self.panel // LANES * tile_bytes
        filled = sweep.filled(shape[axis])
        self._layout = (axis, sweep.length, filled.start, filled.stop, self.panel, tile_bytes)
        self._read_from = int(sweep.read_from)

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
        self._rows.append((kind, line_address, line_pitch, sample_address, table, option))

    def _by_tile(self, tables: list[np.ndarray] | np.ndarray, dtype: type) -> np.ndarray:
        """[table, line] as [tile, table, lane]."""
        padded: np.ndarray = np.zeros((len(tables), -(-self._lines // LANES) * LANES), dtype)
        padded[:, : self._lines] = tables
        return np.ascontiguousarray(padded.reshape(len(tables), -1, LANES).transpose(1, 0, 2))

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
            parts = self._by_tile(by_line, np.float64), self._by_tile([line_gain], np.float32)
            by_tile = np.hstack([part.reshape(len(part), -1).view(np.uint8) for part in parts])
            gains = self._hold(sample_gain.astype(np.float32)) if scaled and not first else 0
            self._add(_PHASE, by_tile, by_sample, gains, len(group))

    def __call__(self, source: np.ndarray, target: np.ndarray, first_line: int, scratch: np.ndarray) -> None:
        """`source` and `target` are views of the same lines, from `first_line` (a multiple of eight) on."""
        axis = self._layout[0]
        origin = source.ctypes.data + self._read_from * (8 if axis else source.strides[0])
        _run(
            self._program,
            self._stages,
            self._kept,
            self._layout,
            (origin, source.strides[0]),
            (target.ctypes.data, target.strides[0]),
            first_line,
            source.shape[1 - axis],
            scratch.ctypes.data,
        )
