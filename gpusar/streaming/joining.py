"""A whole recording as one image that lives in a file, for when it does not fit in memory."""

import math
import os
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from gpusar.backends import Backend
from gpusar.imaging.blocks import StripCutter
from gpusar.imaging.request import Progress
from gpusar.model import GpusarError, Image
from gpusar.streaming.engine import Engine
from gpusar.streaming.feeds import RecordedFeed
from gpusar.streaming.recipe import LEAD_PULSES, Recipe


def joined_image(
    feed: RecordedFeed, recipe: Recipe, backend: Backend, edges: str, file: IO[bytes], progress: Progress
) -> Image:
    engine = Engine(recipe.settled(feed.read(range(LEAD_PULSES)), backend), backend)
    cutter = engine.imager and engine.imager.cutter
    assert isinstance(cutter, StripCutter)

    def strips() -> Iterator[Image]:
        for run in feed.runs(0, threading.Event()):
            yield from (strip.images[0] for strip in engine.feed(run))
            progress(engine.pulses / feed.pulses)
        yield from (strip.images[0] for strip in engine.finish())

    def allocate(shape: tuple[int, int], dtype: type) -> np.ndarray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        try:
            if hasattr(os, "posix_fallocate"):  # a mapped file that meets a full disk kills the process
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            raise GpusarError(
                f"There is no room for a scratch file of {size / 2**30:,.1f} GiB beside the output ({error.strerror}); "
                "write .zarr, which needs none."
            ) from error
        return np.memmap(file, dtype, "r+" if hasattr(os, "posix_fallocate") else "w+", shape=shape)

    pulses = feed.pulses * (1 if recipe.offsets is None else recipe.channels)
    return cutter.join(strips(), replace(cutter.request, shape=(pulses, recipe.samples), edges=edges), allocate)
