import json

import pytest

from gpusar import dsp
from gpusar.backends import select
from gpusar.diagnostics import results, timing
from gpusar.diagnostics.workloads import WORKLOADS, Workload
from tests.support.gpu import emulated_backend


def test_every_workload_is_timed_with_its_error(tmp_path, command):
    printed = command("bench", "--sizes", 256, "--backend", "numba", "-o", tmp_path)
    content = json.loads((tmp_path / "bench.json").read_text())
    assert (content["format_version"], bool(content["hardware"]["cpu"])) == (1, True)
    assert [found["workload"] for found in content["measurements"]] == [workload.name for workload in WORKLOADS]
    for found in content["measurements"]:
        assert found["error_db"] < -70, found
        assert found["peak_bytes"] >= 8 * found["samples"]
        assert found["workload"] in printed
    assert (tmp_path / "bench.png").stat().st_size > 20_000


def test_every_public_operation_has_a_workload():
    functions = {name for name in dsp.__all__ if name.islower()} - {"window", "scipy_backend"}
    assert functions <= {workload.name for workload in WORKLOADS}


def test_a_wrong_back_end_shows_and_slow_sizes_are_skipped():
    wrong = Workload("wrong", lambda backend, size: lambda block: block * (1.1 if backend.name == "numba" else 1))
    found = list(timing.measure(wrong, [select("numba")], [256, 512], select("numpy"), patience=0))
    assert [(each.size, round(each.error_db)) for each in found] == [(256, -20)]


@pytest.mark.cuda
def test_a_gpu_is_timed_with_events_and_transfers(monkeypatch):
    monkeypatch.setattr(timing, "_COPY_SAMPLES", 1000)
    backend = emulated_backend(checked=False)
    (found,) = timing.measure(WORKLOADS[0], [backend], [256], select("numpy"), patience=9)
    assert found.error_db < -90
    assert min(found.with_transfers, found.bandwidth_share) > 0
    assert "%" in results.row(found)
