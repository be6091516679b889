"""The running figures of a stream, for its log and its live view."""

import time
from collections import Counter, deque
from typing import Any

import numpy as np

_FAULTS = ("late_packets", "duplicate_packets", "malformed_packets", "stray_packets", "renumberings")


class Figures:
    """Each field has one writer among the threads, and any of them may read."""

    def __init__(self, prf: float, faults: Counter[str]) -> None:
        self.prf, self._faults = prf, faults
        self.state, self.algorithm = "waiting", ""
        self.pulses = self.first_pulse = self.lost_pulses = self.dropped_pulses = self.strips = 0
        self.queued = self.taken = self.queue_limit = 0  # pulses
        self.busy_seconds = self.block_seconds = 0.0
        self.doppler_centroid: float | None = None
        self.delays: deque[float] = deque(maxlen=4096)  # from the last pulse of a strip to the strip being stored
        self.started = time.monotonic()

    def snapshot(self) -> dict[str, Any]:
        delays, recorded = np.array(list(self.delays)), (self.pulses - self.first_pulse) / self.prf
        latencies = self.block_seconds + np.r_[delays[-1], np.percentile(delays, (50, 99))] if len(delays) else ()
        names = ("latency", "latency_median", "latency_p99")
        return {
            "format_version": 1,
            "state": self.state,
            "seconds": round(time.monotonic() - self.started, 3),
            "pulses": self.pulses,
            "strips": self.strips,
            "real_time_factor": round(recorded / self.busy_seconds, 2) if self.strips and self.busy_seconds else None,
            **dict.fromkeys(names),
            **{name: round(float(value), 3) for name, value in zip(names, latencies, strict=False)},
            "queue_depth": self.queued - self.taken,
            "queue_limit": self.queue_limit,
            "lost_pulses": self.lost_pulses,
            "dropped_pulses": self.dropped_pulses,
            "doppler_centroid": self.doppler_centroid,
            **{name: self._faults[name] for name in _FAULTS},
        }
