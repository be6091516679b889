"""Opening a file by what it holds."""

from pathlib import Path

import numpy as np

from gpusar.backends import select
from gpusar.io.kinds import kind_of
from gpusar.io.recording import Recording
from gpusar.io.scene import read_scene
from gpusar.model import Acquisition, Image, InputError
from gpusar.model.files import PathLike


def holds_image(path: Path) -> bool:
    from gpusar.io import hdf5

    return kind_of(path) == "hdf5" and hdf5.is_ours(path)


def open_recording(source: PathLike) -> Recording:
    path = Path(source)
    if kind_of(path) == "text":
        return read_scene(path).open()
    if holds_image(path):
        raise InputError(f"{path} is a focused image, not echoes; use read_image or gpusar measure.")
    raise InputError(f"{path} does not say what radar made it. Write a scene file (TOML) that names it, and give that.")


def read(path: PathLike) -> tuple[np.ndarray, Acquisition]:
    """Complex64 echoes [pulse, sample], with their gains applied, and how they were recorded.

    Several channels come as [channel, pulse, sample].
    """
    recording, host = open_recording(path), select("numpy")
    channels = []
    for channel in recording.channels:
        echoes = channel.read_all()
        echoes.require_finite()
        channels.append(echoes.on(host))
    return channels[0] if len(channels) == 1 else np.stack(channels), recording.acquisition


def read_image(path: PathLike) -> Image:
    """A focused image."""
    from gpusar.io import hdf5

    if not holds_image(Path(path)):
        raise InputError(f"{path} is not a focused image; focus it first.")
    return hdf5.read(Path(path))
