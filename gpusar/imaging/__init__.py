"""From echoes to images."""

from gpusar.imaging.backprojection import backproject
from gpusar.imaging.doppler import estimate_doppler_centroid
from gpusar.imaging.frames import frames
from gpusar.imaging.ground import to_ground
from gpusar.imaging.loma import LomaOptions
from gpusar.imaging.planning import Plan, plan
from gpusar.imaging.psap import PsapOptions
from gpusar.imaging.velocity import estimate_velocity

__all__ = [
    "LomaOptions",
    "Plan",
    "PsapOptions",
    "backproject",
    "estimate_doppler_centroid",
    "estimate_velocity",
    "frames",
    "plan",
    "to_ground",
]
