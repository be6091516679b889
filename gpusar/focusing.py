"""`focus`: estimate what is missing, plan, and run."""

from dataclasses import replace
from typing import Any

from gpusar.backends import Backend
from gpusar.dsp.placement import backend_for
from gpusar.dsp.windows import WindowSpec
from gpusar.imaging import estimate_velocity, plan
from gpusar.imaging.doppler import with_centroid
from gpusar.imaging.echoes import Echoes
from gpusar.imaging.request import Progress
from gpusar.model import Acquisition, Grid, Image
from gpusar.model.arrays import on_gpu


def focus(
    echoes: Any,
    acquisition: Acquisition,
    algorithm: str = "auto",
    backend: str | Backend = "auto",
    *,
    edges: str = "full",
    window: WindowSpec | None = None,
    grid: Grid | None = None,
    options: Any = None,
    pulse_gain: Any = None,
    refine_velocity: bool = False,
    progress: Progress | None = None,
) -> Image:
    """Focus echoes [pulse, sample] into a phase-preserving single-look complex image.

    See `plan` and `Plan` for the arguments. refine_velocity: estimate the effective velocity from the echoes first.
    """
    block = Echoes.checked(echoes, pulse_gain)
    if on_gpu(block.samples):
        backend = backend_for(block.samples, backend)
    if refine_velocity:
        acquisition = with_centroid(acquisition, block, backend)
        acquisition = replace(acquisition, velocity=estimate_velocity(block, acquisition, backend=backend))
    planned = plan(
        acquisition,
        block.shape,
        algorithm=algorithm,
        backend=backend,
        edges=edges,
        window=window,
        grid=grid,
        options=options,
    )
    return planned(echoes, pulse_gain=pulse_gain, progress=progress)
