"""Options that several commands share."""

import argparse
from pathlib import Path
from typing import Any

SCENES = {
    "stripmap": "a harbour town from an airborne X-band radar",
    "points": "five point targets at 10 degrees of squint",
    "uwb": "the town at 200 to 400 MHz, from a swaying platform (PSAP)",
    "squint": "the town from a short block at 40 degrees of squint (LOMA)",
    "autofocus": "the town blurred by an unknown phase error, and refocused",
    "insar": "hills seen by two antennas: fringes, coherence and height",
    "multichannel": "the town from three mismatched receivers, before and after calibration",
}


def add_scene(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scene", nargs="?", default="stripmap", choices=SCENES, metavar="SCENE", help="see below")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="folder to write to")
    parser.add_argument("--seed", type=int, default=0, help="seed of the random scene (default: 0)")
    listing = "".join(f"\n  {name:<14}{text}" for name, text in SCENES.items())
    parser.epilog = f"scenes (the first is the default):{listing}\n\n{parser.epilog}"


def add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend", default="auto", help="cupy, cupy:N for GPU N, numba or numpy (default: the GPU if it works)"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")


def backend(arguments: argparse.Namespace) -> Any:
    from gpusar.backends import select

    return select(arguments.backend, threads=arguments.threads)


def _window(text: str) -> str | tuple[str, float]:
    name, _, parameter = text.partition(":")
    try:
        return (name, float(parameter)) if parameter else name
    except ValueError:
        raise argparse.ArgumentTypeError(f"{parameter!r} is not a number; write it as in kaiser:2.5") from None


def add_imaging(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--algorithm", default="auto", help="chirp-scaling, loma, psap or backprojection (default: by the geometry)"
    )
    parser.add_argument("--window", type=_window, help="hamming, kaiser[:BETA] or taylor[:DB] (default: unweighted)")
    add_backend(parser)


def make_folder(path: Path) -> Path:
    from gpusar.model import InputError

    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {path} as the output folder: {error.strerror}. Choose another.") from error
    return path
