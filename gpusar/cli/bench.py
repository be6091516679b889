"""Time every processor and operation on every usable back end, with its error beside it.

examples:
  gpusar bench -o bench                  (a table, and bench/bench.json and bench/bench.png)
  gpusar bench chirp-scaling fft2 --sizes 4096 8192 --backend cupy
"""

import argparse
from pathlib import Path

from gpusar.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "workloads", nargs="*", metavar="WORKLOAD", help="as in the table's first column (default: all)"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="folder for the JSON and the plot")
    parser.add_argument(
        "--sizes", type=int, nargs="+", default=(512, 1024, 2048), metavar="N", help="a side (default: 512 1024 2048)"
    )
    parser.add_argument("--backend", action="append", help="time only this one; may be given several times")
    parser.add_argument("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")
    parser.add_argument(
        "--patience", type=float, default=2.0, metavar="SECONDS", help="skip sizes that would take longer (default: 2)"
    )


def run(arguments: argparse.Namespace) -> None:
    from gpusar.backends import select
    from gpusar.diagnostics import hardware, results, timing
    from gpusar.diagnostics.workloads import WORKLOADS
    from gpusar.model import InputError, checks

    known = {workload.name: workload for workload in WORKLOADS}
    chosen = [known[checks.one_of("workload", name, known)] for name in arguments.workloads] or WORKLOADS
    if any(size < 256 or size % 4 for size in arguments.sizes):
        raise InputError(f"sizes are {arguments.sizes}; give multiples of 4, from 256 up.")
    backends = [select(name, threads=arguments.threads) for name in arguments.backend or ()]
    backends = backends or hardware.usable_backends(arguments.threads)
    folder = arguments.output and options.make_folder(arguments.output)
    print(hardware.cpu(), *hardware.gpus(), results.heading(any(each.name == "cupy" for each in backends)), sep="\n")
    measurements = []
    for workload in chosen:
        for found in timing.measure(workload, backends, arguments.sizes, select("numpy"), arguments.patience):
            measurements.append(found)
            print(results.row(found), flush=True)
    print("Errors are against scipy in float64 where it has the operation, else numpy; * from a smaller size.")
    if folder:
        results.write_json(folder / "bench.json", measurements, arguments.threads)
        results.write_plot(folder / "bench.png", measurements)
        print(f"wrote {folder / 'bench.json'} and {folder / 'bench.png'}")
