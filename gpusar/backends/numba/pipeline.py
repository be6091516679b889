"""A list of passes, run in place in one workspace that a warm pipeline keeps."""

import threading
from collections.abc import Sequence
from functools import partial

import numpy as np

from gpusar.backends.lines import Stage, Stretch, require_blocks, shapes_through
from gpusar.backends.numba.runtime import Threads, aligned_empty
from gpusar.backends.numba.stretch import RowStretch
from gpusar.backends.numba.sweep import FusedSweep

_LINES_A_PIECE = 32
_SAMPLES_A_PIECE = 1 << 18


def _workspace_shape(shapes: Sequence[tuple[int, int]]) -> tuple[int, int]:
    rows, columns = (max((shape[axis] for shape in shapes[1:-1]), default=0) for axis in (0, 1))
    # An odd number of cache lines a row, so that a column does not fall on one cache set.
    return rows, (-(-columns // 8) | 1) * 8


def pipeline_bytes(shape: tuple[int, int], stages: Sequence[Stage]) -> int:
    shapes = shapes_through(shape, stages)
    return 8 * sum(rows * columns for rows, columns in (_workspace_shape(shapes), shapes[-1]))


class CpuPipeline:
    def __init__(self, shape: tuple[int, int], stages: Sequence[Stage], threads: Threads) -> None:
        self._shapes = shapes_through(shape, stages)
        self._threads = threads
        self._stages: list[tuple[int, Sequence[FusedSweep | RowStretch]]] = [
            (1, [RowStretch(stage)])
            if isinstance(stage, Stretch)
            else (stage.axis, [FusedSweep(sweep, stage.axis, before) for sweep in stage.sweeps])
            for stage, before in zip(stages, self._shapes, strict=False)
        ]
        scratch_bytes = max(part.scratch_bytes for _, parts in self._stages for part in parts)
        self._scratch = [aligned_empty(scratch_bytes, np.uint8) for _ in range(threads.count)]
        rows, pitch = _workspace_shape(self._shapes)
        self._workspace = aligned_empty(rows * pitch, np.complex64).reshape(rows, pitch)
        self._lock = threading.Lock()

    def __call__(self, block: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        result = np.empty(self._shapes[-1], np.complex64) if out is None else out
        require_blocks((block, self._shapes[0]), (result, self._shapes[-1]))
        with self._lock:
            for number, (axis, parts) in enumerate(self._stages, 1):
                rows, columns = self._shapes[number]
                target = result if number == len(self._stages) else self._workspace[:rows, :columns]
                samples = max(block.shape[axis], target.shape[axis])
                grain = _LINES_A_PIECE * max(1, _SAMPLES_A_PIECE // (_LINES_A_PIECE * samples))
                self._threads.share(block.shape[1 - axis], grain, partial(self._piece, axis, parts, block, target))
                block = target
        return result

    def _piece(
        self,
        axis: int,
        parts: Sequence[FusedSweep | RowStretch],
        source: np.ndarray,
        target: np.ndarray,
        thread: int,
        start: int,
        stop: int,
    ) -> None:
        source, target = (block[start:stop] if axis else block[:, start:stop] for block in (source, target))
        if len(parts) > 1:  # an earlier sweep would overwrite what a later one reads
            source = source.copy()
        done = 0
        for part in parts:
            span = slice(done, done + part.kept_count)
            part(source, target[:, span] if axis else target[span], start, self._scratch[thread])
            done = span.stop
