"""Fringes and coherence, with the phase of flat ground at z = 0 removed."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpusar.backends import Backend
from gpusar.backends.lines import phasor
from gpusar.dsp.detection import checked_looks
from gpusar.dsp.placement import backend_for
from gpusar.insar.pair import Baseline, Pair, second_antenna
from gpusar.model import Acquisition, InputError, SlantGrid
from gpusar.model.arrays import Array, same_kind


@dataclass(frozen=True, kw_only=True)
class Interferogram:
    """data: the mean of primary * conj(secondary) over each box of `looks`, flattened. coherence: of the same boxes."""

    data: Any = field(repr=False)
    coherence: Any = field(repr=False)
    grid: SlantGrid
    looks: tuple[int, int]
    acquisition: Acquisition
    baseline: Baseline


def _on_device(pair: Pair, backend: Backend) -> tuple[SlantGrid, Acquisition, tuple[Array, Array, Array]]:
    grid, acquisition = pair.primary.grid, pair.primary.acquisition
    if not isinstance(grid, SlantGrid) or acquisition is None or pair.secondary.grid != grid:
        raise InputError("The two images are not on one slant grid; make them with gpusar.insar.focus_pair.")
    closest = grid.from_pixel(0, np.arange(grid.shape[1]))[1]
    extra = second_antenna(pair.baseline, acquisition).extra_range(closest, acquisition.altitude)
    flattening = backend.asarray(phasor(-2 * extra / acquisition.radar.wavelength))
    return grid, acquisition, (backend.asarray(pair.primary.data), backend.asarray(pair.secondary.data), flattening)


def interferogram(pair: Pair, looks: tuple[int, int] = (1, 1), *, backend: str | Backend = "auto") -> Interferogram:
    """`looks` is (rows, columns); incomplete boxes are dropped."""
    engine = backend_for(pair.primary.data, backend)
    grid, acquisition, arrays = _on_device(pair, engine)
    looks, xp = checked_looks("looks", looks, grid.shape), engine.xp
    fringes = engine.interferogram(*arrays, looks)
    scale = xp.sqrt(engine.multilook(arrays[0], looks)) * xp.sqrt(engine.multilook(arrays[1], looks))
    along_track, closest = grid.from_pixel((looks[0] - 1) / 2, (looks[1] - 1) / 2)
    return Interferogram(
        data=same_kind(fringes, pair.primary.data),
        coherence=same_kind(xp.minimum(xp.abs(fringes) / (scale + 1e-30), 1), pair.primary.data),
        grid=replace(
            grid,
            shape=fringes.shape,
            first_along_track=along_track,
            along_track_spacing=looks[0] * grid.along_track_spacing,
            first_range=closest,
            range_spacing=looks[1] * grid.range_spacing,
        ),
        looks=looks,
        acquisition=acquisition,
        baseline=pair.baseline,
    )


def coherence(pair: Pair, window: tuple[int, int] = (9, 9), *, backend: str | Backend = "auto") -> Any:
    """From 0 to 1 at every pixel, over a sliding `window` of (rows, columns) that is cut short at the borders."""
    engine = backend_for(pair.primary.data, backend)
    grid, _, arrays = _on_device(pair, engine)
    return same_kind(engine.coherence(*arrays, checked_looks("window", window, grid.shape)), pair.primary.data)
