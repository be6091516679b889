"""Cutting a long collection into azimuth blocks: strips that join without a seam, or LOMA frames.

Streams, clusters and GPUs that are short of memory all cut with this.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends.lines import fast_length
from gpusar.imaging.algorithms import PROCESSORS
from gpusar.imaging.echoes import Echoes
from gpusar.imaging.motion import SecondAntenna
from gpusar.imaging.request import Footprint, Processor, Request, no_progress
from gpusar.model import AccuracyWarning, Acquisition, Image, InputError, PolarGrid, SlantGrid, checks
from gpusar.model.arrays import Array

_GUARD_PULSES = 32  # on each side of an aperture, for the ringing of its band edges


@dataclass(frozen=True)
class Block:
    """The pulses that make some rows of the strip. Pulses before the first and after the last count as zeros."""

    pulses: range
    rows: range = range(0)


class Cutter(ABC):
    """Of `request.shape`, only the samples count."""

    block_pulses: int
    advance: int

    def __init__(self, request: Request, algorithm: str) -> None:
        self.algorithm = algorithm
        self.request = replace(request, edges="full", acquisition=replace(request.acquisition, positions=None))
        self._planned: dict[bool, tuple[object, Processor]] = {}

    def steer(self, doppler_centroid: float) -> None:
        """Follow a new centroid from the next block on."""
        acquisition = replace(self.request.acquisition, doppler_centroid=doppler_centroid)
        self.request = replace(self.request, acquisition=acquisition)

    @abstractmethod
    def block(self, number: int) -> Block: ...

    @abstractmethod
    def count(self, pulses: int) -> int:
        """The blocks in a collection of `pulses`."""

    @abstractmethod
    def place(self, block: Block, processor: Processor, data: Array, pulses: int | None) -> Image:
        """The image of a block, on the collection's coordinates. `pulses` is its length, once that is known."""

    def _local_rows(self, block: Block) -> range | None:
        return None

    def processor(
        self, block: Block, deviation: np.ndarray | None = None, second: SecondAntenna | None = None
    ) -> Processor:
        """`deviation` is the block's measured minus nominal track. Blocks without one share a processor."""
        acquisition, which = self.request.acquisition, second is not None
        if deviation is not None:
            acquisition = replace(acquisition, positions=acquisition.nominal_track(self.block_pulses) + deviation)
        key = (acquisition, self._local_rows(block), second)
        if which not in self._planned or self._planned[which][0] != key:
            shape = self.block_pulses, self.request.shape[1]
            request = replace(self.request, acquisition=acquisition, shape=shape, rows=key[1], second_antenna=second)
            with warnings.catch_warnings():
                if self._planned.pop(which, None) is not None:  # the first block has said it all
                    warnings.simplefilter("ignore", AccuracyWarning)
                self._planned[which] = key, PROCESSORS[self.algorithm](request)
        return self._planned[which][1]

    def focus(self, block: Block, read: Callable[[int, int], Echoes], acquisition: Acquisition, pulses: int) -> Image:
        """One block of a recording of `pulses`, whose track is in `acquisition`. The image stays on the device."""
        backend = self.request.backend
        start, stop = max(block.pulses.start, 0), min(block.pulses.stop, pulses)
        if stop - start == self.block_pulses:
            data = read(start, stop).on(backend)
        else:
            data = backend.xp.zeros((self.block_pulses, self.request.shape[1]), np.complex64)
            if stop > start:
                data[start - block.pulses.start : stop - block.pulses.start] = read(start, stop).on(backend)
        index, second = np.clip(np.arange(block.pulses.start, block.pulses.stop), 0, pulses - 1), self.request.second_antenna
        # The deviation from the nominal track is held constant beyond the ends of the recording.
        nominal = acquisition.nominal_track(index)
        deviation = None if acquisition.positions is None else acquisition.track(pulses)[index] - nominal
        if second is not None and second.positions is not None:
            second = replace(second, positions=second.positions[index] - nominal + acquisition.nominal_track(len(index)))
        processor = self.processor(block, deviation, second)
        return self.place(block, processor, processor(data, no_progress), pulses)


class StripCutter(Cutter):
    def __init__(self, request: Request, algorithm: str, block_pulses: int | None = None) -> None:
        """`block_pulses` is rounded up to a length that runs fast."""
        super().__init__(replace(request, grid_squint=request.acquisition.squint), algorithm)
        self.footprint: Footprint = PROCESSORS[algorithm].footprint(self.request)
        self._step = self.footprint.pulses_per_row
        self.request = replace(self.request, pulses_per_row=self._step)
        unit = self._step.numerator
        aperture = self.footprint.latest.max() - self.footprint.earliest.min()
        self.overlap = math.ceil(aperture + self._step) + 2 * _GUARD_PULSES + unit
        if block_pulses is not None and checks.whole("block_pulses", block_pulses) < self.overlap + unit:
            raise InputError(
                f"block_pulses is {block_pulses}, but neighbouring blocks share {self.overlap} pulses (an aperture and "
                f"its skew); give at least {self.overlap + unit}, or a narrower beamwidth."
            )
        self.block_pulses = fast_length(block_pulses or max(3 * self.overlap, 256))
        self.advance = (self.block_pulses - self.overlap) // unit * unit
        self.rows_a_block = int(self.advance / self._step)
        self.first_row = self.footprint.covered_rows(1).start

    def steer(self, doppler_centroid: float) -> None:
        """The grid stays as it is."""
        super().steer(doppler_centroid)
        self.footprint = PROCESSORS[self.algorithm].footprint(self.request)

    def block(self, number: int) -> Block:
        first_row, unit = self.first_row + number * self.rows_a_block, self._step.numerator
        start = math.floor((first_row * self._step + self.footprint.earliest.min() - _GUARD_PULSES) / unit) * unit
        return Block(range(start, start + self.block_pulses), range(first_row, first_row + self.rows_a_block))

    def rows(self, pulses: int) -> range:
        """All the rows of a strip of `pulses`."""
        return range(self.first_row, self.footprint.covered_rows(pulses).stop)

    def count(self, pulses: int) -> int:
        return -(-len(self.rows(pulses)) // self.rows_a_block)

    def _local_rows(self, block: Block) -> range:
        shift = int(block.pulses.start / self._step)
        return range(block.rows.start - shift, block.rows.stop - shift)

    def grid(self, processor: Processor, rows: range) -> SlantGrid:
        local = processor.grid
        assert isinstance(local, SlantGrid)
        return replace(
            local, shape=(len(rows), local.shape[1]), first_along_track=rows.start * local.along_track_spacing
        )

    def place(self, block: Block, processor: Processor, data: Array, pulses: int | None) -> Image:
        rows = block.rows if pulses is None else range(block.rows.start, min(block.rows.stop, self.rows(pulses).stop))
        return Image(
            data=data[: len(rows)],
            grid=self.grid(processor, rows),
            acquisition=self.request.acquisition,
            algorithm=self.algorithm,
            focused_rows=self.footprint.focused_rows(pulses or block.pulses.stop, rows, range(data.shape[1])),
        )


class FrameCutter(Cutter):
    def __init__(self, request: Request, frame_pulses: int, step: int | None = None) -> None:
        super().__init__(request, "loma")
        self.block_pulses = checks.whole("frame_pulses", frame_pulses, 8)
        self.advance = self.block_pulses if step is None else checks.whole("step", step)

    def block(self, number: int) -> Block:
        return Block(range(number * self.advance, number * self.advance + self.block_pulses))

    def count(self, pulses: int) -> int:
        return max(0, (pulses - self.block_pulses) // self.advance + 1)

    def place(self, block: Block, processor: Processor, data: Array, pulses: int | None) -> Image:
        grid, acquisition = processor.grid, self.request.acquisition
        assert isinstance(grid, PolarGrid)
        grid = replace(grid, centre=grid.centre + block.pulses.start * acquisition.pulse_spacing)
        whole = pulses is None or block.pulses.stop <= pulses
        focused_rows = processor.focused_rows if whole else np.zeros((2, grid.shape[1]), np.int64)
        return Image(data=data, grid=grid, acquisition=acquisition, algorithm="loma", focused_rows=focused_rows)
