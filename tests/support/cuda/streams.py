"""Streams whose copies happen as late as CUDA allows, so that a missing wait shows as wrong data."""

import threading
import time

import numpy as np

from tests.support.cuda.device_array import MisuseError


class Pinned(bytearray):
    """Page-locked host memory."""


class Event:
    def __init__(self, stream):
        self._stream, self._place, self.time = stream, len(stream.queued), time.perf_counter()

    def synchronize(self):
        self._stream.run_to(self._place)


class Stream:
    def __init__(self, null=False, non_blocking=False):
        self.queued, self._lock = [], threading.Lock()

    def copy(self, target, source, pinned):
        while isinstance(pinned, np.ndarray | memoryview):
            pinned = pinned.base if isinstance(pinned, np.ndarray) else pinned.obj
        if not isinstance(pinned, Pinned):
            raise MisuseError("a copy overlaps computing only from or to pinned memory")
        target.reshape(-1).view(np.uint8)[:] = 0xFF
        self.queued.append((target, source))

    def run_to(self, place):
        with self._lock:
            for number, pair in enumerate(self.queued[:place]):
                if pair is not None:
                    pair[0][...], self.queued[number] = pair[1], None

    def record(self):
        return Event(self)

    def wait_event(self, event):
        event.synchronize()
