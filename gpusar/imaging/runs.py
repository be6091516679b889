"""Runs of pulses out of a long collection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusar.backends import Backend
from gpusar.imaging.echoes import Echoes
from gpusar.imaging.motion import SecondAntenna
from gpusar.model import Acquisition
from gpusar.model.arrays import on_gpu


@dataclass(frozen=True)
class Run:
    """The pulses from number `first` on, of each channel.

    deviation: measured minus nominal position [pulse, antenna, 3]. A pair's second antenna comes last.
    """

    first: int
    channels: Sequence[Echoes]
    deviation: np.ndarray | None = None

    def __len__(self) -> int:
        return self.channels[0].shape[0]

    def over(self, pulses: range, backend: Backend, channel: int = 0) -> Echoes:
        """With zeros for those of `pulses` that the run lacks."""
        echoes = self.channels[channel]
        if len(self) == len(pulses):
            return echoes
        xp, present = (
            backend.xp if on_gpu(echoes.samples) else np,
            slice(self.first - pulses.start, self.first - pulses.start + len(self)),
        )
        samples, gain = xp.zeros((len(pulses), *echoes.samples.shape[1:]), echoes.samples.dtype), np.zeros(len(pulses))
        if len(self):
            samples[present], gain[present] = echoes.samples, 1 if echoes.gain is None else echoes.gain
        return Echoes(samples, gain, echoes.offset)

    def deviation_over(self, pulses: range) -> np.ndarray | None:
        """Held constant beyond the ends of the run."""
        if self.deviation is None or not len(self):
            return None
        return self.deviation[np.clip(np.array(pulses) - self.first, 0, len(self) - 1)]


def within(wanted: range, start: int, stop: int) -> range:
    """The part of `wanted` from start to stop; where there is none, an empty range at the nearer end."""
    return range(min(max(wanted.start, start), stop), max(min(wanted.stop, stop), start))


def deviation_of(acquisition: Acquisition, pulses: int, second: SecondAntenna | None) -> np.ndarray | None:
    tracks = [acquisition.track(pulses)]
    if second is not None and second.positions is not None:
        tracks.append(second.positions - second.offset)
    elif acquisition.positions is None:
        return None
    return np.stack(tracks, axis=1) - acquisition.nominal_track(pulses)[:, None]
