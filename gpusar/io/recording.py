"""An opened input, whose pulses are read on demand."""

from collections.abc import Callable
from dataclasses import dataclass

from gpusar.backends.host import require_host_memory
from gpusar.imaging.echoes import Echoes
from gpusar.model import Acquisition


@dataclass(frozen=True)
class Channel:
    shape: tuple[int, int]
    read: Callable[[int, int], Echoes]  # pulses start..stop

    def read_all(self) -> Echoes:
        pulses, samples = self.shape
        remedy = "Stream it: gpusar focus INPUT -o OUTPUT.zarr."
        require_host_memory(16 * pulses * samples, f"Reading {pulses:,} x {samples:,} samples", remedy)
        return self.read(0, pulses)


@dataclass(frozen=True, kw_only=True)
class Recording:
    format: str
    acquisition: Acquisition
    channels: list[Channel]

    @property
    def shape(self) -> tuple[int, int]:
        return self.channels[0].shape
