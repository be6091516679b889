"""Show versions and devices, and test every operation on every usable back end against numpy.

The exit status is 1 if any operation is outside its limit.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", help="test only this one, and fail if it cannot run; for example cupy:1")


def run(arguments: argparse.Namespace) -> int:
    from gpusar.backends import gpu_problem, select
    from gpusar.diagnostics import hardware
    from gpusar.diagnostics.operations import CASES

    print("versions ", ", ".join(f"{name} {version}" for name, version in hardware.versions().items()))
    print("CPU      ", hardware.cpu())
    for line in hardware.gpus() or [f"not usable, so cupy is skipped: {gpu_problem()}"]:
        print("GPU      ", line)
    backends = [select(arguments.backend)] if arguments.backend else hardware.usable_backends()[:-1]
    print(f"\n{'error against numpy':<30}{'limit':>9}", *(f"{backend.name:>15}" for backend in backends), flush=True)
    failures = []
    for case in CASES:
        cells = []
        for backend in backends:
            try:
                error = case.error_db(backend)
                verdict = None if error <= case.limit_db else f"{error:.1f} dB is above the limit"
                cell = "exact" if error == -float("inf") else f"{error:.1f} dB"
            except Exception as problem:  # one broken kernel must not hide the rest
                verdict, cell = f"{type(problem).__name__}: {problem}", "error"
            cells.append(f"{cell + (' FAIL' if verdict else ''):>15}")
            failures += [f"{case.name} on {backend.name}: {verdict}"] if verdict else []
        print(f"{case.name:<30}{case.limit_db:>6.0f} dB", *cells, flush=True)
    print(
        "",
        *failures,
        f"{len(CASES) * len(backends) - len(failures)} checks passed and {len(failures)} failed.",
        sep="\n",
    )
    return 1 if failures else 0
