"""What this machine has."""

import os
import platform
from importlib import metadata
from pathlib import Path

from gpusar import __version__
from gpusar.backends import Backend, gpu_problem, select

_PACKAGES = ("numpy", "scipy", "numba", "h5py", "cupy", "cupy-cuda12x", "cupy-cuda13x", "zarr", "distributed", "sarkit")


def versions() -> dict[str, str]:
    found = {"gpusar": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def cpu() -> str:
    details = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    name = next((line.partition(":")[2].strip() for line in details if line.startswith("model name")), "")
    return f"{name or platform.processor() or 'CPU'} ({platform.machine()}), {os.cpu_count()} threads"


def gpus() -> list[str]:
    if gpu_problem() is not None:
        return []
    runtime, lines = select("cupy").xp.cuda.runtime, []
    for number in range(runtime.getDeviceCount()):
        card = runtime.getDeviceProperties(number)
        lines.append(
            f"{number}: {card['name'].decode()}, sm_{card['major']}{card['minor']}, "
            f"{card['totalGlobalMem'] / 2**30:.1f} GiB, CUDA driver {runtime.driverGetVersion()}"
        )
    return lines


def usable_backends(threads: int | None = None) -> list[Backend]:
    """Fastest first."""
    names = ["cupy"] * (gpu_problem() is None) + ["numba", "numpy"]
    return [select(name, threads=threads) for name in names]
