"""What the radar is, how it flew, and what an image is: frozen, validated, and free of signal processing."""

from gpusar.model.acquisition import SPEED_OF_LIGHT, Acquisition, Radar
from gpusar.model.earth import EarthReference
from gpusar.model.errors import (
    AccuracyWarning,
    BackendError,
    GpusarError,
    InputError,
    MemoryLimitError,
    MissingExtraError,
)
from gpusar.model.grids import Grid, GroundGrid, PixelGrid, SlantGrid
from gpusar.model.image import Image
from gpusar.model.polar import PolarGrid

__all__ = [
    "SPEED_OF_LIGHT",
    "AccuracyWarning",
    "Acquisition",
    "BackendError",
    "EarthReference",
    "GpusarError",
    "Grid",
    "GroundGrid",
    "Image",
    "InputError",
    "MemoryLimitError",
    "MissingExtraError",
    "PixelGrid",
    "PolarGrid",
    "Radar",
    "SlantGrid",
]
