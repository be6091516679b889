"""Which back end an array function runs on."""

from typing import Any

from gpusar.backends import Backend, select
from gpusar.model.arrays import native, on_gpu


def backend_for(array: Any, backend: str | Backend) -> Backend:
    """With "auto", where the array already is: one operation does not repay two transfers."""
    if backend != "auto":
        return select(backend)
    return select("cupy", device=native(array).device.id) if on_gpu(array) else select("numba")
