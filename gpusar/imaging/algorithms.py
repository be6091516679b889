"""The algorithms by name, and the choice between them."""

from typing import Any

from gpusar.imaging.chirp_scaling import ChirpScaling
from gpusar.imaging.request import Request

PROCESSORS: dict[str, Any] = {"chirp-scaling": ChirpScaling}
NAMES = ("auto", *PROCESSORS)


def makes_strips(algorithm: str, request: Request) -> bool:
    """Whether images of successive blocks join into one."""
    return algorithm != "loma" and request.grid is None and request.acquisition.scene_grid is None


def resolve(algorithm: str, request: Request) -> str:
    return "chirp-scaling"
