"""Cutting a long strip into overlapping azimuth blocks whose images join without a seam.

Streams, clusters and GPUs that are short of memory all cut with this.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from gpusar.backends.lines import fast_length
from gpusar.imaging.algorithms import PROCESSORS
from gpusar.imaging.echoes import Echoes
from gpusar.imaging.request import Footprint, Processor, Request, no_progress
from gpusar.model import AccuracyWarning, Acquisition, InputError, SlantGrid
from gpusar.model.arrays import Array

_GUARD_PULSES = 32  # on each side of an aperture, for the ringing of its band edges


@dataclass(frozen=True)
class Block:
    """The pulses that make some rows of the strip. Pulses before the first and after the last count as zeros."""

    pulses: range
    rows: range


class StripCutter:
    def __init__(self, request: Request, algorithm: str, block_pulses: int | None = None) -> None:
        """Of `request.shape`, only the samples count. `block_pulses` is rounded up to a length that runs fast."""
        self.algorithm = algorithm
        self.request = replace(request, edges="full", grid_squint=request.acquisition.squint)
        self._processor: tuple[object, Processor] | None = None
        self.steer(request.acquisition.doppler_centroid or 0.0)
        self._step = self.footprint.pulses_per_row
        unit = self._step.numerator
        aperture = self.footprint.latest.max() - self.footprint.earliest.min()
        self.overlap = math.ceil(aperture + self._step) + 2 * _GUARD_PULSES + unit
        if block_pulses is not None and block_pulses < self.overlap + unit:
            raise InputError(
                f"block_pulses is {block_pulses}, but neighbouring blocks share {self.overlap} pulses (an aperture and "
                f"its skew); give at least {self.overlap + unit}, or a narrower beamwidth."
            )
        self.block_pulses = fast_length(block_pulses or max(3 * self.overlap, 256))
        self.advance = (self.block_pulses - self.overlap) // unit * unit
        self.rows_a_block = int(self.advance / self._step)
        self.first_row = self.footprint.covered_rows(1).start

    def steer(self, doppler_centroid: float) -> None:
        """Follow a new centroid from the next block on; the grid stays as it is."""
        self.request = replace(
            self.request, acquisition=replace(self.request.acquisition, doppler_centroid=doppler_centroid)
        )
        self.footprint: Footprint = PROCESSORS[self.algorithm].footprint(self.request)

    def block(self, number: int) -> Block:
        first_row = self.first_row + number * self.rows_a_block
        unit = self._step.numerator
        start = math.floor((first_row * self._step + self.footprint.earliest.min() - _GUARD_PULSES) / unit) * unit
        return Block(range(start, start + self.block_pulses), range(first_row, first_row + self.rows_a_block))

    def last_row(self, pulses: int) -> int:
        """One past the last row of a strip of `pulses`."""
        return self.footprint.covered_rows(pulses).stop

    def count(self, pulses: int) -> int:
        return -(-(self.last_row(pulses) - self.first_row) // self.rows_a_block)

    def processor(self, block: Block, deviation: np.ndarray | None = None) -> Processor:
        """`deviation` is the block's measured minus nominal track. Blocks without one share a processor."""
        shift = int(block.pulses.start / self._step)
        rows = range(block.rows.start - shift, block.rows.stop - shift)
        acquisition = self.request.acquisition
        positions = None if deviation is None else acquisition.nominal_track(self.block_pulses) + deviation
        acquisition = replace(acquisition, positions=positions)
        key = (acquisition, rows, self.request.second_antenna)
        if self._processor is None or self._processor[0] != key:
            request = replace(
                self.request, acquisition=acquisition, shape=(self.block_pulses, self.request.shape[1]), rows=rows
            )
            planned_before, self._processor = self._processor is not None, None
            with warnings.catch_warnings():
                if planned_before:  # the first block has said it all
                    warnings.simplefilter("ignore", AccuracyWarning)
                self._processor = key, PROCESSORS[self.algorithm](request)
        return self._processor[1]

    def grid(self, processor: Processor, rows: range) -> SlantGrid:
        """Where `rows` lie on the whole strip."""
        local = processor.grid
        assert isinstance(local, SlantGrid)
        return replace(
            local, shape=(len(rows), local.shape[1]), first_along_track=rows.start * local.along_track_spacing
        )

    def focus_part(
        self, block: Block, recorded: Echoes, acquisition: Acquisition, pulses: int
    ) -> tuple[Processor, Array]:
        """Focus a block of a strip of `pulses`, given the part of it that was recorded and the strip's acquisition."""
        backend = self.request.backend
        data = recorded.on(backend)
        if len(data) < self.block_pulses:
            padded = backend.xp.zeros((self.block_pulses, data.shape[1]), np.complex64)
            top = max(0, -block.pulses.start)
            padded[top : top + len(data)] = data
            data = padded
        processor = self.processor(block, track_deviation(acquisition, pulses, block.pulses))
        return processor, processor(data, no_progress)


def recorded_part(block: Block, pulses: int) -> slice:
    start = min(max(block.pulses.start, 0), pulses - 1)
    return slice(start, max(start + 1, min(block.pulses.stop, pulses)))


def track_deviation(acquisition: Acquisition, pulses: int, wanted: range) -> np.ndarray | None:
    """Measured minus nominal positions, held constant beyond the ends of the recording."""
    if acquisition.positions is None:
        return None
    index = np.clip(np.arange(wanted.start, wanted.stop), 0, pulses - 1)
    return (
        acquisition.track(pulses)[index]
        - np.outer(index, [acquisition.pulse_spacing, 0, 0])
        - [0, 0, acquisition.altitude]
    )
