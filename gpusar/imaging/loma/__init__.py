"""LOMA: one short block of squinted pulses becomes a near-polar image."""

from gpusar.imaging.loma.geometry import Geometry, LomaOptions
from gpusar.imaging.loma.processor import Loma

__all__ = ["Geometry", "Loma", "LomaOptions"]
