"""Streams and clusters on a full RADARSAT-1 swath. These write about 10 GB to the temporary folder."""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import gpusar
from benchmarks.conftest import seconds
from gpusar.diagnostics.workloads import radarsat
from tests.support.files import write_scene
from tests.support.strips import said, start

pytest.importorskip("zarr")


def swath(folder, duration, samples=9288):
    folder.mkdir(exist_ok=True)
    second = np.random.default_rng(0).integers(-15, 16, (1257, samples, 2), np.int8)
    with (folder / "echoes.iq8").open("wb") as file:
        for _ in range(duration):
            second.tofile(file)
        os.fsync(file.fileno())
    return write_scene(folder, radarsat(), file="echoes.iq8", dtype="int8", samples=samples)


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    shutil.rmtree(tmp_path)


def streamed(scene):
    """The closing figures, and the peak resident bytes."""
    output, peak = scene.with_name("out.zarr"), 0
    command = [
        sys.executable,
        "-m",
        "gpusar",
        "stream",
        scene,
        "-o",
        output,
        "--backend",
        "numba",
        "--log",
        scene.with_name("log"),
    ]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    assert process.returncode == 0
    shutil.rmtree(output)
    return json.loads(scene.with_name("log").read_text().splitlines()[-1]), peak


def test_file_to_zarr(benchmark, report, folder):
    streamed(swath(folder / "warm", 1))
    figures, peak = benchmark.pedantic(streamed, (swath(folder / "long", 100),))
    pace = figures["pulses"] / 1256.98 / figures["seconds"]
    report("stream, 100 s of a full swath, file to Zarr: real-time factor", pace, at_least=4)
    report("  peak memory", peak / 2**30, unit="GiB")
    block = np.ones((1257, 9288), np.complex64)
    with (folder / "plain").open("wb") as file:
        taken = seconds(lambda: ([block.tofile(file) for _ in range(100)], os.fsync(file.fileno())))
    report("  writing as many bytes to the same disk, and nothing else", 100 / taken)


def test_computing_alone(race, report):
    stream = gpusar.Stream(radarsat(), 9288, backend="numba")
    second = np.random.default_rng(0).integers(-15, 16, (1257, 9288, 2), np.int8)
    (taken,) = race(lambda: sum(len(stream.push(second)) for _ in range(13)), rounds=5)
    report("Stream.push on a full swath, with no file or store: real-time factor", 13 / taken)


def test_memory_is_flat(report, folder):
    short, long = (streamed(swath(folder / str(length), length, 1024))[1] for length in (40, 400))
    report("stream of 1024 samples: peak memory for 400 s over that for 40 s", long / short, at_most=1.1)


@pytest.mark.parametrize("block", [(), ("--block-pulses", 2048)], ids=["default", "short"])
def test_latency_over_udp(report, folder, block):
    scene = swath(folder, 25)
    with start(
        "stream", scene, "--source", "udp://:0", "-o", folder / "out.zarr", "--backend", "numba", *block
    ) as process:
        start("replay", scene, "--to", said(process, "reading ")).communicate()
        figures = json.loads(process.communicate()[0].splitlines()[-1])
    report(
        f"stream over UDP at the true PRF, {block[1] if block else 'default'} block: median latency",
        figures["latency_median"],
        unit="s",
    )
    report("  99th percentile", figures["latency_p99"], unit="s")
    report("  pulses lost", figures["lost_pulses"], unit="")


def test_two_workers(report, folder):
    pytest.importorskip("distributed")
    scenes, times, peaks = {length: swath(folder / str(length), length, 2048) for length in (24, 240)}, {}, {}
    for workers in (1, 2):
        with gpusar.cluster.local_client(workers, backend="numba") as client:
            for length, scene in scenes.items():
                output = folder / "out.zarr"
                times[workers] = seconds(
                    lambda s=scene, o=output: gpusar.cluster.focus(s, o, client, threads=1, backend="numba")
                )
                peaks[length] = max(client.run(_peak_resident).values())
                shutil.rmtree(output)
        report(
            f"{workers} one-thread worker(s) on 240 s of 2048 samples",
            240 * 1257 * 2048 / times[workers] / 1e6,
            unit="Ms/s",
        )
    report("  two workers against one", times[1] / times[2], at_least=1.7)
    report("  a worker's peak memory over that for 24 s", peaks[240] / peaks[24], at_most=1.1)


def _peak_resident():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
