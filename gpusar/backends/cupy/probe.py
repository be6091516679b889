"""Proving that a GPU works. Importing cupy proves nothing: it succeeds with no driver and no libraries."""

import ctypes
import sys
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpusar.backends.cupy.backend import CupyBackend
from gpusar.backends.lines import Transform, along
from gpusar.model import BackendError

_INSTALL = 'From your gpusar checkout, pip install ".[cuda12]" or ".[cuda13]", to match the driver.'


def _driver_is_present() -> bool:
    for library in ("libcuda.so.1", "libcuda.so", "nvcuda.dll"):
        try:
            ctypes.CDLL(library)
        except OSError:
            continue
        return True
    return False


def load_libraries() -> tuple[Any, Any]:
    """cupy and cupyx.scipy.fft."""
    if sys.modules.get("cupy") is None:
        if "cupy" in sys.modules or find_spec("cupy") is None:
            raise BackendError(f"cupy is not installed. {_INSTALL}")
        if not _driver_is_present():  # spares a machine without a card the second that cupy takes to import
            raise BackendError("no NVIDIA driver was found; with a card, install its driver and check nvidia-smi.")
    with warnings.catch_warnings(action="ignore"):
        return import_module("cupy"), import_module("cupyx.scipy.fft")


def open_gpu(device: int | None) -> CupyBackend:
    try:
        cupy, fft = load_libraries()
        count = cupy.cuda.runtime.getDeviceCount()
        if not 0 <= (device or 0) < count:
            raise BackendError(f"there is no GPU {device or 0}; this machine has {count}, numbered from 0.")
        backend = CupyBackend(cupy, fft, device)
        impulse = backend.asarray(np.eye(1, 4))
        flat = backend.pipeline((1, 4), [along(1, 4, Transform.FORWARD)])(impulse).get()
    except BackendError:
        raise
    except Exception as error:  # cupy has a different class for each missing piece
        cause = " ".join(str(error).split())[:300]
        if getattr(error, "status", None) in (35, 100):
            raise BackendError(
                f"there is no GPU, or its driver is missing or too old for this cupy ({cause})."
            ) from error
        raise BackendError(f"cupy failed ({type(error).__name__}: {cause}). {_INSTALL}") from error
    if not np.allclose(flat, 1):
        raise BackendError("a test kernel and FFT gave a wrong result; check the driver and the CUDA libraries.")
    return backend
