"""Squinted, phase-preserving chirp scaling."""

from gpusar.imaging.chirp_scaling.geometry import Geometry
from gpusar.imaging.chirp_scaling.processor import ChirpScaling

__all__ = ["ChirpScaling", "Geometry"]
