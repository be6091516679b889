"""Real time: pulses in, image strips out, for as long as the radar runs."""

from gpusar.streaming.stream import Stream

__all__ = ["Stream"]
