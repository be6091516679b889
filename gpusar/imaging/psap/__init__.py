"""Planar sub-aperture processing, for wide bands and wide angles."""

from gpusar.imaging.psap.design import PsapOptions
from gpusar.imaging.psap.processor import Psap

__all__ = ["Psap", "PsapOptions"]
