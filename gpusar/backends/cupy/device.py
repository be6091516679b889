"""One GPU: its memory, and kernel launches with their arguments made safe."""

import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpusar.model.arrays import Array, on_gpu

COMPILE_OPTIONS = ("--std=c++17",)
THREADS = 256


def kernel_folder() -> Path:
    """Inside the package once installed; at the top of a checkout."""
    here = Path(__file__).resolve().parent
    return here / "kernels" if (here / "kernels").is_dir() else here.parents[2] / "kernels"


@cache
def kernel_source(file: str) -> str:
    """With its headers pasted in, because cupy's cache would not notice a header change."""
    folder = kernel_folder()
    lines = []
    for number, line in enumerate((folder / file).read_text().splitlines(), 1):
        header = re.fullmatch(r'#include "(.+)"', line)
        lines += [kernel_source(header[1]), f'#line {number + 1} "{file}"'] if header else [line]
    return "\n".join([f'#line 1 "{file}"', *lines, ""])


@cache
def kernel_files() -> dict[str, str]:
    """The file of each kernel."""
    return {
        name: path.name
        for path in sorted(kernel_folder().glob("*.cu"))
        for name in re.findall(r"__global__ void (?:__launch_bounds__\(\w+\) )?(\w+)", path.read_text())
    }


class Device:
    def __init__(self, cupy: Any, number: int | None) -> None:
        self._cupy = cupy
        self._device = cupy.cuda.Device(number)
        self._modules: dict[str, Any] = {}
        self._kernels: dict[str, Any] = {}
        self.number: int = self._device.id
        self.moved_bytes = 0  # of the arrays given to kernels and transforms, for `gpusar bench`

    @property
    def xp(self) -> Any:
        """cupy, with this device made current in the calling thread."""
        self._device.use()
        return self._cupy

    def asarray(self, array: Array, dtype: DTypeLike = np.complex64) -> Array:
        if not on_gpu(array):
            return self.xp.asarray(np.ascontiguousarray(array, dtype))
        # A kernel sees only the pointer, so views and foreign devices must be resolved here.
        return self.xp.ascontiguousarray(self.xp.asarray(array), dtype)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.complex64) -> Array:
        return self.xp.empty(shape, dtype)

    def launch(self, name: str, blocks: int, threads: tuple[int, ...], *arguments: Any, shared_bytes: int = 0) -> None:
        """Scalars must be numpy's, of the kernel's own types: cupy checks nothing, and passes a float as a double."""
        for argument in arguments:
            if not isinstance(argument, np.generic) and not (on_gpu(argument) and argument.flags.c_contiguous):
                raise AssertionError(f"{name} was given a {type(argument).__name__} that a kernel would misread")
        cupy = self.xp
        if name not in self._kernels:
            file = kernel_files()[name]
            if file not in self._modules:
                self._modules[file] = cupy.RawModule(code=kernel_source(file), options=COMPILE_OPTIONS)
            self._kernels[name] = self._modules[file].get_function(name)
        self.moved_bytes += sum(argument.nbytes for argument in arguments)
        if blocks > 0:  # cupy would turn 0 into 1
            self._kernels[name]((int(blocks),), threads, arguments, shared_mem=shared_bytes)

    def fill(self, name: str, result: Array, *arguments: Any) -> Array:
        """Launch a thread for each element of `result`, which the kernel takes last, with its rows and columns."""
        columns = result.shape[-1]
        sizes = np.int64(result.size // max(columns, 1)), np.int32(columns)
        self.launch(name, -(-result.size // THREADS), (THREADS,), *arguments, result, *sizes)
        return result
