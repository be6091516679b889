"""Each operation as an allocation and a launch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpusar.backends.cupy.device import Device
from gpusar.backends.cupy.pipeline import GpuPipeline, pipeline_bytes
from gpusar.backends.lines import Stage
from gpusar.backends.protocol import Pipeline
from gpusar.model.arrays import Array


class CupyBackend:
    name = "cupy"

    pipeline_bytes = staticmethod(pipeline_bytes)

    def __init__(self, cupy: Any, fft: Any, device: int | None = None) -> None:
        """`cupy` and `fft` are the modules cupy and cupyx.scipy.fft."""
        self.device = Device(cupy, device)
        self._fft = fft

    @property
    def xp(self) -> Any:
        return self.device.xp

    def asarray(self, array: Array, dtype: DTypeLike = np.complex64) -> Array:
        return self.device.asarray(array, dtype)

    def free_bytes(self) -> int:
        return int(self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes())

    def release(self) -> None:
        self.xp.get_default_memory_pool().free_all_blocks()

    def pipeline(self, shape: tuple[int, int], stages: Sequence[Stage]) -> Pipeline:
        try:
            return GpuPipeline(shape, stages, self.device, self._fft)
        except RuntimeError as error:
            if "CUFFT_ALLOC_FAILED" in str(error) or "CUFFT_INTERNAL_ERROR" in str(error):  # a full device, to cuFFT
                raise MemoryError(str(error)) from error
            raise

    def unpack(self, samples: Array, gain: Array, offset: float) -> Array:
        result = self.device.empty(samples.shape[:2])
        return self.device.fill(f"unpack_{samples.dtype.name}", result, samples, gain, np.float32(offset))

    def multilook(self, image: Array, looks: tuple[int, int]) -> Array:
        result = self.device.empty((image.shape[0] // looks[0], image.shape[1] // looks[1]), np.float32)
        return self.device.fill("multilook", result, image, np.int64(image.shape[1]), *np.array(looks, np.int32))

    def mix_rows(self, block: Array, first: Array, weights: Array) -> Array:
        result = self.device.empty((len(first), block.shape[1]))
        return self.device.fill("mix_rows", result, block, first, weights, np.int32(weights.shape[1]))
