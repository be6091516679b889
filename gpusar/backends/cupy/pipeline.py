"""A list of passes as a short list of launches on buffers that a warm pipeline keeps.

cuFFT wants each line contiguous, so a change of axis is a transposition. Cropping, padding and the multiplies on either
side of it are put off and ride along in that one kernel.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from gpusar.backends.cupy.device import Device
from gpusar.backends.cupy.factor import Factor, Tables, take
from gpusar.backends.lines import (
    Filter,
    Multiply,
    Stage,
    Step,
    Stretch,
    Sweep,
    Taper,
    Transform,
    require_blocks,
    shapes_through,
)
from gpusar.model.arrays import Array

_TILE, _TILE_THREADS = 32, (32, 8)
_INPUT, _OUTPUT = 0, 1  # slots; the buffers follow


@dataclass(frozen=True)
class _Piece:
    """A rectangle of the block that has not been written yet: where it lies, and what it still needs."""

    slot: int
    pitch: int
    contiguous_axis: int
    maps: Tables
    factor: Factor
    start: tuple[int, int] = (0, 0)

    @classmethod
    def whole(cls, slot: int, shape: tuple[int, int], axis: int) -> "_Piece":
        return cls(slot, shape[axis], axis, (np.arange(shape[0]), np.arange(shape[1])), Factor.unity(shape))

    def take(self, axis: int, index: np.ndarray) -> "_Piece":
        """An index of -1 stands for a zero."""
        maps = list(take(self.maps, axis, index))
        maps[axis] = np.where(index < 0, -1, maps[axis])
        return replace(self, maps=(maps[0], maps[1]), factor=self.factor.take(axis, index))


def _tiles(rows: int, columns: int) -> int:
    return -(-rows // _TILE) * -(-columns // _TILE)


def pipeline_bytes(shape: tuple[int, int], stages: Sequence[Stage]) -> int:
    """An upper bound: each buffer, as much again for its cuFFT plan, and the result."""
    shapes = shapes_through(shape, stages)
    total = math.prod(shapes[-1])
    for stage, before in zip(stages, shapes, strict=False):
        if isinstance(stage, Stretch):
            total += before[0] * (before[1] + stage.count)
        else:
            total += 2 * before[1 - stage.axis] * sum(sweep.length for sweep in stage.sweeps)
    return 8 * total


class GpuPipeline:
    def __init__(self, shape: tuple[int, int], stages: Sequence[Stage], device: Device, fft: Any) -> None:
        self._device, self._fft = device, fft
        self._slots: list[Array] = [None, None]
        self._plans: dict[tuple[int, ...], Any] = {}
        self._launches: list[Callable[[], object]] = []
        self._lock = threading.Lock()
        self._shapes = shapes_through(shape, stages)
        pieces = [_Piece.whole(_INPUT, shape, 1)]
        for stage, before in zip(stages, self._shapes, strict=False):
            if isinstance(stage, Stretch):
                pieces = [self._stretch(self._settle(pieces, before), stage)]
                continue
            if any(len(piece.maps[stage.axis]) < before[stage.axis] for piece in pieces):
                pieces = [self._settle(pieces, before)]
            done: list[_Piece] = []
            for sweep in stage.sweeps:
                piece = self._sweep(pieces, sweep, stage.axis, before, busy=pieces + done)
                offset = sum(len(earlier.maps[stage.axis]) for earlier in done)
                done.append(replace(piece, start=(0, offset) if stage.axis else (offset, 0)))
            pieces = done
        for piece in pieces:
            self._move(piece, _OUTPUT, self._shapes[-1][1], 1)

    def __call__(self, block: Array, out: Array | None = None) -> Array:
        result = self._device.empty(self._shapes[-1]) if out is None else out
        require_blocks((block, self._shapes[0]), (result, self._shapes[-1]))
        with self._lock:
            self._slots[:2] = block, result
            try:
                for launch in self._launches:
                    launch()
            finally:
                self._slots[:2] = None, None
        return result

    def _buffer(self, shape: tuple[int, int], busy: Sequence[_Piece]) -> int:
        # Whole arrays, never views: cupy copies a view before it transforms it.
        for slot in range(2, len(self._slots)):
            if self._slots[slot].shape == shape and all(piece.slot != slot for piece in busy):
                return slot
        self._slots.append(self._device.empty(shape))
        return len(self._slots) - 1

    def _move(self, piece: _Piece, target: int, pitch: int, axis: int) -> None:
        device, slots = self._device, self._slots
        name = "move_straight" if piece.contiguous_axis == axis else "move_transposed"
        maps = [device.asarray(piece.maps[index], np.int32) for index in (1 - axis, axis)]
        place = np.int64(pitch), np.int64(piece.start[1 - axis] * pitch + piece.start[axis])
        factor, blocks = piece.factor.arguments(device, axis), _tiles(len(maps[0]), len(maps[1]))
        source, source_pitch = piece.slot, np.int64(piece.pitch)
        self._launches.append(
            lambda: device.launch(
                name, blocks, _TILE_THREADS, slots[source], source_pitch, *maps, slots[target], *place, *factor
            )
        )

    def _settle(self, pieces: Sequence[_Piece], shape: tuple[int, int]) -> _Piece:
        slot = self._buffer(shape, pieces)
        for piece in pieces:
            self._move(piece, slot, shape[1], 1)
        return _Piece.whole(slot, shape, 1)

    def _sweep(
        self, pieces: Sequence[_Piece], sweep: Sweep, axis: int, before: tuple[int, int], busy: Sequence[_Piece]
    ) -> _Piece:
        lines, steps = before[1 - axis], list(sweep.steps)
        shape = (lines, sweep.length) if axis else (sweep.length, lines)
        leading, trailing = _pop_multiplies(steps, 0), _pop_multiplies(steps, -1)
        slot = self._buffer((lines, sweep.length), busy)
        index, filled = np.arange(sweep.length), sweep.filled(before[axis])
        index = np.where((index >= filled.start) & (index < filled.stop), index + sweep.read_from, -1)
        for piece in pieces:
            piece = piece.take(axis, index)
            own_lines = slice(piece.start[1 - axis], piece.start[1 - axis] + len(piece.maps[1 - axis]))
            self._move(
                replace(piece, factor=_product(piece.factor, leading, axis, own_lines)), slot, sweep.length, axis
            )
        for transforms, group in groupby(steps, lambda step: isinstance(step, Transform)):
            if transforms:
                for step in group:
                    self._transform(slot, step is Transform.INVERSE)
            else:
                self._multiply(slot, list(group))
        piece = _Piece.whole(slot, shape, axis)
        return replace(piece, factor=_product(piece.factor, trailing, axis)).take(axis, sweep.kept)

    def _transform(self, slot: int, inverse: bool) -> None:
        slots, shape = self._slots, self._slots[slot].shape
        if shape[1] == 1:
            return
        if shape not in self._plans:
            self._plans[shape] = self._fft.get_fft_plan(slots[slot], axes=-1)
        # These norms are the ones that do not scale, which would cost a pass.
        function, norm = (self._fft.ifft, "forward") if inverse else (self._fft.fft, "backward")
        plan, device = self._plans[shape], self._device  # not self: a cycle would keep the buffers alive

        def transform() -> None:
            device.moved_bytes += 2 * slots[slot].nbytes
            slots[slot] = function(slots[slot], norm=norm, overwrite_x=True, plan=plan)

        self._launches.append(transform)

    def _multiply(self, slot: int, steps: Sequence[Step]) -> None:
        device, slots, shape = self._device, self._slots, self._slots[slot].shape
        factor = _product(Factor.unity(shape), [step for step in steps if isinstance(step, Multiply)], 1)
        tapers = [step for step in steps if isinstance(step, Taper)]
        filters = [step.table for step in steps if isinstance(step, Filter)]
        taper = tapers[0] if tapers else Taper(*np.zeros((4, 1)))
        arguments = (
            device.asarray(taper.table),
            np.int32(len(taper.table) if tapers else 0),
            *(device.asarray(table, np.float32) for table in (taper.line_offset, taper.line_scale, taper.coordinate)),
            device.asarray(np.prod(filters, axis=0)),
            np.int32(bool(filters)),
            *factor.arguments(device, 1),
        )

        def multiply() -> None:
            device.moved_bytes += slots[slot].nbytes  # in place: read as well as written
            device.launch("multiply", _tiles(*shape), _TILE_THREADS, slots[slot], *arguments)

        self._launches.append(multiply)
        if tapers[1:]:
            self._multiply(slot, tapers[1:])

    def _stretch(self, piece: _Piece, stage: Stretch) -> _Piece:
        device, slots, fractions = self._device, self._slots, len(stage.kernel)
        shape = (len(piece.maps[0]), stage.count)
        source, target = piece.slot, self._buffer(shape, [piece])
        first, step = (np.rint(table * 2.0**24) for table in (stage.offset * fractions + 0.5, stage.scale * fractions))
        arguments = (
            np.int32(piece.pitch),
            *(device.asarray(table, np.int64) for table in (first, step)),
            device.asarray(stage.kernel, np.float32),
            np.int32(fractions.bit_length() - 1),
        )
        self._launches.append(lambda: device.fill("stretch", slots[target], slots[source], *arguments))
        return _Piece.whole(target, shape, 1)


def _pop_multiplies(steps: list[Step], end: int) -> list[Multiply]:
    popped = []
    while steps and isinstance(step := steps[end], Multiply):
        popped.append(step)
        del steps[end]
    return popped


def _product(factor: Factor, steps: Sequence[Multiply], axis: int, lines: slice = slice(None)) -> Factor:
    for step in steps:
        factor = factor.times(step, axis, lines)
    return factor
