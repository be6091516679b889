"""Choosing a back end by name. Neither cupy nor numba is imported until it is needed."""

import logging
from functools import cache

from gpusar.backends.protocol import Backend
from gpusar.model import checks
from gpusar.model.errors import BackendError, InputError

logger = logging.getLogger("gpusar")

NAMES = ("auto", "cupy", "numba", "numpy")


@cache
def _gpu(device: int | None) -> Backend | str:
    from gpusar.backends.cupy import open_gpu

    try:
        return open_gpu(device)
    except BackendError as error:
        return str(error)


@cache
def _cpu(name: str, threads: int | None) -> Backend:
    if name == "numpy":
        from gpusar.backends.numpy import NumpyBackend

        return NumpyBackend()
    from gpusar.backends.numba import NumbaBackend

    return NumbaBackend(threads)


def gpu_problem(device: int | None = None) -> str | None:
    """Why the GPU cannot be used, or None if a tiny kernel and a tiny FFT ran on it."""
    found = _gpu(device)
    return found if isinstance(found, str) else None


def select(backend: "str | Backend" = "auto", *, device: int | None = None, threads: int | None = None) -> Backend:
    """The back end called "cupy", "numba" or "numpy"; "auto" takes the GPU if it works, and else numba.

    device: which GPU; "cupy:1" says the same. threads: how many numba uses; all cores by default.
    The result goes wherever a `backend` argument is taken.
    """
    if not isinstance(backend, str) and hasattr(backend, "pipeline"):
        return backend
    name = str(backend)
    if name.startswith("cupy:"):
        if not name[5:].isdecimal():
            raise InputError(f"Unknown backend {name!r}; name a GPU by its number, such as 'cupy:0'.")
        name, device = "cupy", int(name[5:])
    checks.one_of("backend", name, NAMES)
    if name in ("auto", "cupy"):
        found = _gpu(device)
        if not isinstance(found, str):
            return found
        if name == "cupy" or device is not None:
            raise BackendError(f"The cupy back end cannot run: {found} Use backend 'numba' to run on the CPU.")
        logger.info("Using the numba back end: %s", found)
    return _cpu("numpy" if name == "numpy" else "numba", None if threads is None else checks.whole("threads", threads))
