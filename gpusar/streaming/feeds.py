"""From a scene's files or a source's bytes to runs of pulses."""

import logging
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gpusar.backends import select
from gpusar.imaging.echoes import Echoes
from gpusar.imaging.runs import Run, deviation_of, within
from gpusar.io.flat import FlatFormat
from gpusar.io.pulse_tables import read_gain
from gpusar.io.recording import Antennas, Recording
from gpusar.io.samples import SampleSpec, beside, sample_offset, to_echoes
from gpusar.io.scene import Scene
from gpusar.model import Acquisition, InputError
from gpusar.streaming.recipe import Recipe

logger = logging.getLogger("gpusar")

CHUNK_PULSES = 128


@dataclass(frozen=True)
class Chunk:
    """Whole pulses as bytes [pulse, byte], without their headers. NaN marks a gain or position that was not sent."""

    payload: np.ndarray
    gain_db: np.ndarray | None = None
    positions: np.ndarray | None = None


class Feed(Protocol):
    """A `lossy` feed cannot be made to wait. `counts` are of the faults that it has met."""

    lossy: bool
    description: str
    counts: Counter[str]

    def recipe(self, **settings: Any) -> Recipe: ...

    def identity(self) -> list[Any] | None:
        """What a later run can recognise the same pulses by; None if they cannot be read again."""

    def runs(self, first: int, stop: threading.Event) -> Iterator[Run | int]:
        """Pulses from number `first` on, and counts of lost ones."""


def recipe_for(acquisition: Acquisition, samples: int, antennas: Antennas, **settings: Any) -> Recipe:
    """`settings` are arguments of `Stream`."""
    if settings.get("follow_centroid") is None:
        # A store keeps all its frames on one grid, and a calibration holds for one centroid.
        fixed = settings.get("algorithm") == "loma" or antennas.offsets is not None
        settings["follow_centroid"] = acquisition.doppler_centroid is None and not fixed
    elif settings["follow_centroid"] and settings.get("algorithm") == "loma":
        raise InputError("Stored LOMA frames share one grid, so they cannot follow the centroid; use gpusar.Stream.")
    acquisition = replace(acquisition, positions=None)
    return Recipe(
        acquisition=acquisition, samples=samples, offsets=antennas.offsets, baseline=antennas.baseline, **settings
    )


def _rows(name: str, table: np.ndarray, numbers: np.ndarray, beyond: Any) -> np.ndarray:
    if len(numbers) and numbers[0] <= len(table) <= numbers[-1]:
        logger.warning("The %s end after %d pulses; the last is kept from here on.", name, len(table))
    rows = table[np.minimum(numbers, len(table) - 1)]
    return rows if beyond is None else np.where((numbers < len(table))[:, None], rows, beyond)


def _deviation(
    acquisition: Acquisition, antennas: Antennas, numbers: np.ndarray, sent: np.ndarray | None = None
) -> np.ndarray | None:
    first, second = sent, None
    if acquisition.positions is not None:
        listed = _rows("positions", acquisition.positions, numbers, np.nan)
        first = listed if sent is None else np.where(np.isnan(sent), listed, sent)
    if antennas.secondary_positions is not None and antennas.baseline is not None:
        second = _rows("secondary positions", antennas.secondary_positions, numbers, np.nan) - antennas.baseline.offset
    return deviation_of(acquisition, numbers, first, second)


class RecordedFeed:
    """A finished recording. If `strict`, samples that are not finite are an error, as they are for `focus`."""

    lossy = False

    def __init__(self, recording: Recording, *, strict: bool) -> None:
        self.counts: Counter[str] = Counter()
        self.description = f"the {recording.format}"
        self.recording, self._strict = recording, strict
        self.pulses = recording.shape[0]

    def recipe(self, **settings: Any) -> Recipe:
        return recipe_for(self.recording.acquisition, self.recording.shape[1], self.recording.antennas, **settings)

    def read(self, pulses: range) -> Run:
        present, recording = within(pulses, 0, self.pulses), self.recording
        channels = [channel.read(present.start, present.stop) for channel in recording.channels]
        try:
            for echoes in channels if self._strict else ():
                echoes.require_finite()
        except InputError as error:
            raise InputError(f"Counting from pulse {present.start}, {error}") from None
        return Run(present.start, channels, _deviation(recording.acquisition, recording.antennas, np.array(present)))

    def runs(self, first: int, stop: threading.Event) -> Iterator[Run]:
        for start in range(first, self.pulses, CHUNK_PULSES):
            yield self.read(range(start, start + CHUNK_PULSES))

    def identity(self) -> list[Any]:
        runs = [self.read(range(at, at + 1)) for at in np.linspace(0, self.pulses - 1, 16).astype(int).tolist()]
        return [self.pulses, *([list(run.channels), run.deviation] for run in runs)]


class Wire:
    """How a scene's pulses look as bytes: each channel in turn, in the scene's flat format or else as complex64."""

    def __init__(self, scene: Scene) -> None:
        self._scene, first, pulses = scene, scene.specs[0], None
        self.is_flat = first.dtype is not None or first.file is None
        if self.is_flat:
            self.format, self._specs = first.flat_format(), scene.specs
            if first.layout != "pulse-first" or any(spec.flat_format() != self.format for spec in scene.specs):
                raise InputError(f"{scene.path}: a source sends pulse after pulse, with all channels in one format.")
        else:
            pulses, samples = scene.open().shape
            self.format = FlatFormat(dtype="complex64", samples=samples)
            self._specs = [SampleSpec() for _ in scene.specs]
        self.prf = scene.acquisition.radar.prf
        self.payload_bytes = len(self._specs) * self.format.sample_bytes
        self._acquisition, self._antennas = scene.with_tracks(pulses)
        folder = scene.path.parent
        self._gains = [
            None if s.pulse_gain_db is None else read_gain(beside(folder, s.pulse_gain_db)) for s in scene.specs
        ]

    def recipe(self, **settings: Any) -> Recipe:
        return recipe_for(self._acquisition, self.format.samples, self._antennas, **settings)

    def decode(self, chunk: Chunk, first: int) -> Run:
        numbers, channels = first + np.arange(len(chunk.payload)), []
        parts = np.split(chunk.payload, len(self._specs), axis=1)
        for part, spec, table in zip(parts, self._specs, self._gains, strict=True):
            values = self.format.decode(np.ascontiguousarray(part), with_headers=False)
            # A mean would depend on how the pulses were cut, so unsigned samples are centred on mid-range.
            unsigned = values.dtype.kind == "u" and spec.sample_offset is None
            offset = np.iinfo(values.dtype).max / 2 if unsigned else sample_offset(values, spec)
            gain = None if table is None else _rows("gains", table, numbers, None)
            with np.errstate(all="ignore"):
                if chunk.gain_db is not None:
                    gain = np.where(np.isnan(chunk.gain_db), 1 if gain is None else gain, 10 ** (chunk.gain_db / 20))
                channels.append(replace(to_echoes(values, spec, self._acquisition, offset), gain=gain))
        return Run(first, channels, _deviation(self._acquisition, self._antennas, numbers, chunk.positions))

    def recorded_payloads(self) -> Iterator[np.ndarray]:
        """The scene's own samples as [pulse, byte], without the gains that the receiver takes from the same scene."""
        recording, folder = self._scene.open(), self._scene.path.parent
        stored = [self.format.open(beside(folder, spec.file or "")) for spec in self._specs if self.is_flat]
        for start in range(0, recording.shape[0], CHUNK_PULSES):
            stop = min(start + CHUNK_PULSES, recording.shape[0])
            blocks = [array.read((slice(start, stop),)) for array in stored] or [
                _ungained(channel.read(start, stop)) for channel in recording.channels
            ]
            yield np.hstack([np.ascontiguousarray(block).reshape(stop - start, -1).view(np.uint8) for block in blocks])


def _ungained(echoes: Echoes) -> np.ndarray:
    return replace(echoes, gain=None).on(select("numpy")).astype("<c8")
