"""What runs on the workers. Each reads its own pulses and writes its own strip, and any task may run twice."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from gpusar.backends import Backend, select
from gpusar.imaging.echoes import Echoes
from gpusar.io.inputs import open_recording
from gpusar.io.recording import Antennas, Channel, Recording
from gpusar.io.zarr_store import FINAL, Store
from gpusar.model import Acquisition, InputError
from gpusar.model.arrays import to_numpy
from gpusar.model.errors import accuracy_warnings
from gpusar.streaming.feeds import RecordedFeed
from gpusar.streaming.imager import Imager
from gpusar.streaming.recipe import LEAD_PULSES, Recipe
from gpusar.streaming.storing import as_stored, earlier_store, new_store

T = TypeVar("T")

_kept = threading.local()  # the plans of the job that this thread worked on last


@dataclass(frozen=True, kw_only=True)
class ArrayInput:
    """Echoes in a dask array of `shape` = (channels, pulses, samples)."""

    shape: tuple[int, ...]
    acquisition: Acquisition
    antennas: Antennas
    pulse_gain: np.ndarray | None

    def recording(self, array: Any, first: int = 0) -> Recording:
        """`array` holds the pulses from `first` on."""

        def channel(number: int) -> Channel:
            def read(start: int, stop: int) -> Echoes:
                gain = None if self.pulse_gain is None else self.pulse_gain[start:stop]
                values = np.asarray(array[number, start - first : stop - first])
                return Echoes.checked(values, gain) if stop > start else Echoes(values)

            return Channel((self.shape[1], self.shape[2]), read)

        channels = [channel(number) for number in range(self.shape[0])]
        return Recording(format="dask array", acquisition=self.acquisition, channels=channels, antennas=self.antennas)


@dataclass(frozen=True, kw_only=True)
class Job:
    """slots: how many tasks run at once on the host of each worker. token: tells this job from every other."""

    source: Path | ArrayInput
    output: Path
    token: str
    settings: Mapping[str, Any]
    backend: str
    threads: int | None
    slots: Mapping[str, int]
    overwrite: bool
    channel: str | None = None

    def select_backend(self) -> Backend:
        from dask.system import CPU_COUNT
        from distributed import get_worker

        sharing = self.slots.get(get_worker().ip, max(self.slots.values(), default=1))
        return select(self.backend, threads=self.threads or max(1, CPU_COUNT // sharing))


class Sealed(Generic[T]):
    """Keeps dask from looking into an argument, where it would take dataclasses apart and compute arrays."""

    def __init__(self, content: T) -> None:
        self.content = content


@dataclass(frozen=True)
class Survey:
    """pending: for each strip still to make, its number, its centroid and the pulses that it needs."""

    recipe: Recipe
    shape: tuple[int, int]
    algorithm: str
    backend: str
    strips: int
    pending: list[tuple[int, float, range]]
    warnings: list[str] = field(default_factory=list)


def _survey(job: Job, recording: Recording) -> Survey:
    feed, backend = RecordedFeed(recording, strict=True), job.select_backend()
    recipe = feed.recipe(**job.settings)
    fingerprint = recipe.fingerprint(*feed.identity())
    store = earlier_store(job.output, fingerprint, job.overwrite)
    if not recipe.is_settled:
        recipe = recipe.settled(feed.read(range(LEAD_PULSES)), backend) if store is None else as_stored(recipe, store)
    imager = Imager(recipe, backend)
    strips: list[tuple[int, float, range]] = []
    while (number := len(strips)) < imager.count(feed.pulses):
        if recipe.follow_centroid:
            imager.follow(number, feed.read)
        if number < imager.count(feed.pulses):
            strips.append((number, imager.centroid, imager.needs(number)))
    if not strips:
        raise InputError(f"{feed.pulses} pulses are too few for a frame; give a smaller block_pulses.")
    imager.steer(strips[-1][1])
    store, rows = store or new_store(job.output, imager, fingerprint), imager.rows(feed.pulses)
    store.make_room(len(strips), None if rows is None else min(rows, len(strips) * imager.first_strip.grid.shape[0]))
    pending = [strip for strip, state in zip(strips, store.states(), strict=True) if state != FINAL]
    store.publish(complete=not pending)
    return Survey(recipe, recording.shape, imager.cutter.algorithm, backend.name, len(strips), pending)


def survey(sealed: Sealed[tuple[Job, Any]]) -> Survey:
    """Estimates what is missing, lays the store out, and lists the strips that it lacks."""
    from distributed import worker_client

    job, array = sealed.content
    with accuracy_warnings(muted=True) as said:
        if isinstance(job.source, Path):
            found = _survey(job, open_recording(job.source, job.channel))
        else:
            with worker_client():  # frees this thread's slot for the tasks that make the array
                found = _survey(job, job.source.recording(array))
    return replace(found, warnings=said)


def make_strip(
    sealed: Sealed[tuple[Job, Recipe]], number: int, centroid: float, first: int, pulses: Any = None
) -> None:
    """`pulses` are those of an array input, from `first` on."""
    job, recipe = sealed.content
    with accuracy_warnings(muted=True):  # the survey has passed them on
        if getattr(_kept, "token", None) != job.token:
            vars(_kept).clear()
            _kept.recording = open_recording(job.source, job.channel) if isinstance(job.source, Path) else None
            _kept.imager, _kept.store = Imager(recipe, job.select_backend()), Store(job.output, writable=True)
            _kept.token = job.token
        recording = _kept.recording if isinstance(job.source, Path) else job.source.recording(pulses, first)
        feed = RecordedFeed(recording, strict=True)
        _kept.imager.steer(centroid)
        images = _kept.imager.focus(number, feed.read, feed.pulses)
    _kept.store.put(number, [replace(image, data=to_numpy(image.data)) for image in images], final=True)


def close(output: Path, pulses: int) -> None:
    Store(output, writable=True).close([], pulses, complete=True)
