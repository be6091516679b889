"""The kinds of array that callers bring, and the way back to the same kind."""

import sys
from typing import Any

import numpy as np

from gpusar.model.errors import InputError

# A numpy or a cupy array, whichever the back end works on.
Array = Any

_DLPACK_CPU = 1


def on_gpu(array: Any) -> bool:
    return hasattr(array, "__dlpack_device__") and array.__dlpack_device__()[0] != _DLPACK_CPU


def _is_foreign(array: Any) -> bool:
    return hasattr(array, "__dlpack__") and not isinstance(array, np.ndarray) and not hasattr(array, "get")


def native(array: Any) -> Array:
    """The same memory as a numpy or cupy array, taken through DLPack where need be."""
    if _is_foreign(array):
        if hasattr(array, "resolve_conj"):  # torch keeps conjugation and gradients as flags that DLPack refuses
            array = array.detach().resolve_conj()
        if on_gpu(array):
            import cupy

            return cupy.from_dlpack(array)
        return np.from_dlpack(array)
    if on_gpu(array):
        return array
    try:
        return np.asarray(array)
    except ValueError as error:
        raise InputError(f"Cannot make an array of this {type(array).__name__}: {error}") from error


def to_numpy(array: Any) -> np.ndarray:
    array = native(array)
    return array.get() if on_gpu(array) else array


def same_kind(result: Array, template: Any) -> Any:
    """`result` as the kind of array that `template` is."""
    if not on_gpu(template):
        result = to_numpy(result)
    elif not on_gpu(result):
        import cupy

        result = cupy.asarray(result)
    if not _is_foreign(template):
        return result
    if hasattr(template, "__array_namespace__"):
        return template.__array_namespace__().from_dlpack(result)
    library = sys.modules[type(template).__module__.split(".")[0]]
    return library.from_dlpack(result) if hasattr(library, "from_dlpack") else result


def require_finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity in a host array. Device arrays pass unchecked: looking would stall the GPU."""
    if on_gpu(array) or array.dtype.kind not in "fc":
        return
    with np.errstate(all="ignore"):
        if np.isfinite(array.sum()):
            return
    bad = ~np.isfinite(array)
    if bad.any():
        first = tuple(int(index) for index in np.unravel_index(bad.argmax(), bad.shape))
        raise InputError(
            f"{name}: {int(bad.sum())} sample(s) are NaN or infinite, the first at index {first}. "
            "Replace them with zeros, for example with numpy.nan_to_num(x, posinf=0, neginf=0)."
        )


def complex_array(name: str, array: Any, dimensions: int, layout: str) -> Array:
    """`native(array)`, which must be complex, not empty, and of the given rank."""
    array = native(array)
    if array.ndim != dimensions:
        raise InputError(f"{name} has shape {array.shape}; give a {dimensions}-D array {layout}.")
    if array.size == 0:
        raise InputError(f"{name} is empty (shape {array.shape}); give at least one value along each of {layout}.")
    if array.dtype.kind != "c":
        raise InputError(f"{name} is real-valued ({array.dtype}); give complex samples, I + jQ.")
    return array
