"""Focus raw echoes into an image.

examples:
  gpusar focus scene.toml -o image.h5 -o image.png
  gpusar focus scene.toml -o image.h5 --window taylor --edges valid
"""

import argparse
import time
from pathlib import Path

from gpusar.cli import options, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="a scene file")
    parser.add_argument(
        "-o", "--output", type=Path, action="append", required=True, help=".h5 or .png; may be given several times"
    )
    parser.add_argument(
        "--edges", choices=("full", "valid"), default="full", help="all that the echoes cover, or only focused pixels"
    )
    parser.add_argument("--refine-velocity", action="store_true", help="estimate the velocity from the echoes")
    parser.add_argument("--autofocus", action="store_true", help="remove the azimuth phase error, if that helps")
    parser.add_argument("--ground", action="store_true", help="resample the image onto a map of the ground")
    options.add_imaging(parser)


def run(arguments: argparse.Namespace) -> None:
    from gpusar import focus, imaging, io
    from gpusar.io.inputs import open_recording
    from gpusar.io.outputs import check_output

    for path in arguments.output:
        check_output(path)
    recording = open_recording(arguments.input)
    backend = options.backend(arguments)
    echoes = recording.channels[0].read_all()
    started = time.perf_counter()
    with report.progress_bar("focusing") as progress:
        image = focus(
            echoes,
            recording.acquisition,
            arguments.algorithm,
            backend,
            edges=arguments.edges,
            window=arguments.window,
            refine_velocity=arguments.refine_velocity,
            autofocus=arguments.autofocus,
            progress=progress,
        )
    if arguments.ground:
        image = imaging.to_ground(image, backend=backend)
    seconds = time.perf_counter() - started
    for path in arguments.output:
        io.write(path, image)
        print(f"wrote {path}")
    print(report.closing_line(recording.shape, recording.acquisition.radar.prf, seconds, image.algorithm, backend.name))
