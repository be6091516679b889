"""The back ends: cupy (GPU), numba (tuned CPU) and numpy (reference)."""

from gpusar.backends.protocol import Backend
from gpusar.backends.selection import gpu_problem, select

__all__ = ["Backend", "gpu_problem", "select"]
