"""A focused image with its geometry."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpusar.model.acquisition import Acquisition
from gpusar.model.errors import InputError
from gpusar.model.grids import Grid


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    """A single-look complex image: a target's phase is its own minus 4 pi r / wavelength.

    data: complex64 [row, column], of the same kind as the echoes (numpy, cupy or torch).
    acquisition: as used, with estimates filled in. None for a foreign image.
    focused_rows: [2, column]; the first fully focused row of each column, and one past the last. None means all.
    window: the weighting that it was focused with. autofocused: whether a phase error was removed since.
    """

    data: Any = field(repr=False)
    grid: Grid
    acquisition: Acquisition | None = None
    algorithm: str = ""
    focused_rows: np.ndarray | None = field(default=None, repr=False)
    window: str | tuple[str, float] | None = None
    autofocused: bool = False

    def __post_init__(self) -> None:
        if tuple(self.data.shape) != self.grid.shape:
            raise InputError(f"The data have shape {tuple(self.data.shape)} but the grid has {self.grid.shape}.")
        if self.focused_rows is not None and self.focused_rows.shape != (2, self.grid.shape[1]):
            raise InputError(f"focused_rows has shape {self.focused_rows.shape}; give [2, {self.grid.shape[1]}].")

    @property
    def fully_focused(self) -> np.ndarray:
        """Boolean [row, column]: the pixels whose whole pulse and whole aperture were recorded."""
        if self.focused_rows is None:
            return np.ones(self.grid.shape, bool)
        rows = np.arange(self.grid.shape[0])[:, None]
        return (rows >= self.focused_rows[0]) & (rows < self.focused_rows[1])
