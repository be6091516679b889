"""From echoes to images."""

from gpusar.imaging.doppler import estimate_doppler_centroid
from gpusar.imaging.planning import Plan, plan
from gpusar.imaging.velocity import estimate_velocity

__all__ = ["Plan", "estimate_doppler_centroid", "estimate_velocity", "plan"]
