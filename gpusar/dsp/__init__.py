"""Array functions that run on any back end, and return the kind of array that they are given."""

from gpusar.dsp.detection import multilook
from gpusar.dsp.windows import window

__all__ = ["multilook", "window"]
