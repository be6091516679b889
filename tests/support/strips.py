"""Long recordings, and the strips made from them."""

import socket
import subprocess
import sys
import time
from dataclasses import replace
from functools import cache

import numpy as np

import gpusar
from gpusar.simulate import Scatterers, ground_echoes, speckled_ground
from tests.support.files import write_scene
from tests.support.scenes import small_acquisition

PULSES, SAMPLES = 1500, 128
TARGET = (640.3, 1040.4)


def ground(acquisition):
    along_track, closest = (-100, 1400), (1005, 1170)
    points = Scatterers.at(acquisition, np.r_[TARGET[0], np.arange(90, 1200, 170)], TARGET[1], amplitude=30)
    return speckled_ground(acquisition, along_track, closest, 5000) + points


@cache
def long_echoes():
    """int8 I and Q, and their acquisition."""
    acquisition = small_acquisition()
    echoes = ground_echoes(acquisition, (PULSES, SAMPLES), ground(acquisition))
    parts = echoes.view(np.float32).reshape(PULSES, SAMPLES, 2)
    return np.rint(parts * (120 / np.abs(parts).max())).astype(np.int8), acquisition


def long_scene(folder, acquisition=None, repeats=1, **keys):
    samples, usual = long_echoes()
    np.tile(samples, (repeats, 1, 1)).tofile(folder / "echoes.iq8")
    return write_scene(folder, acquisition or usual, file="echoes.iq8", dtype="int8", samples=SAMPLES, **keys)


def joined(strips):
    data = np.concatenate([strip.data for strip in strips])
    return replace(strips[0], data=data, grid=replace(strips[0].grid, shape=data.shape), focused_rows=None)


def streamed(echoes, acquisition, **options):
    stream = gpusar.Stream(acquisition, np.shape(echoes)[2 if {"offsets", "baseline"} & set(options) else 1], **options)
    return stream.push(echoes) + stream.flush()


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(*arguments, **options):
    """`gpusar ...` as a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "gpusar", *map(str, arguments)], **pipes | options)


def said(process, beginning):
    """The rest of the first line of its standard error that begins so."""
    lines = []
    for line in process.stderr:
        if line.startswith(beginning):
            return line.removeprefix(beginning).strip()
        lines.append(line)
    raise AssertionError("".join(lines))


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
