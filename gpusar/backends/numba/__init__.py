"""The tuned CPU back end: vector instructions, cache-sized tiles and threads."""

from collections.abc import Sequence

import numpy as np

from gpusar.backends.host import HostBackend
from gpusar.backends.lines import Stage
from gpusar.backends.numba import pixels
from gpusar.backends.numba.pipeline import CpuPipeline, pipeline_bytes
from gpusar.backends.numba.runtime import Threads
from gpusar.backends.protocol import Pipeline


class NumbaBackend(HostBackend):
    name = "numba"

    pipeline_bytes = staticmethod(pipeline_bytes)

    def __init__(self, threads: int | None = None) -> None:
        self.threads = Threads(threads)

    def pipeline(self, shape: tuple[int, int], stages: Sequence[Stage]) -> Pipeline:
        return CpuPipeline(shape, stages, self.threads)

    def unpack(self, samples: np.ndarray, gain: np.ndarray, offset: float) -> np.ndarray:
        result = np.empty(samples.shape[:2], np.complex64)
        flat = samples.reshape(len(samples), -1)
        self.threads.run(pixels.unpack, len(flat), flat, gain, np.float32(offset), result.view(np.float32), least=64)
        return result

    def multilook(self, image: np.ndarray, looks: tuple[int, int]) -> np.ndarray:
        result = np.empty((image.shape[0] // looks[0], image.shape[1] // looks[1]), np.float32)
        self.threads.run(pixels.multilook, len(result), image, looks, result, least=16)
        return result

    def mix_rows(self, block: np.ndarray, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
        result = np.zeros((len(first), block.shape[1]), np.complex64)
        self.threads.run(pixels.mix_rows, len(result), block, first, weights, result, least=16)
        return result
