"""Describe echoes or an image.

example:
  gpusar info scene.toml
"""

import argparse
import math
from pathlib import Path
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="echoes or a focused image")


def _acquisition_rows(acquisition: Any) -> list[tuple[str, str]]:
    radar, centroid, beamwidth = acquisition.radar, acquisition.doppler_centroid, acquisition.beamwidth
    squint = f"{centroid:.1f} Hz (squint {math.degrees(acquisition.squint):.2f} deg)" if centroid is not None else ""
    return [
        ("carrier", f"{radar.carrier_frequency / 1e9:.6g} GHz (wavelength {radar.wavelength:.4g} m)"),
        (
            "chirp",
            f"{radar.bandwidth / 1e6:.5g} MHz in {radar.pulse_length * 1e6:.5g} us ({radar.chirp_rate:.6g} Hz/s)",
        ),
        ("sampling", f"{radar.sample_rate / 1e6:.6g} MHz, PRF {radar.prf:g} Hz"),
        ("range compressed", "yes" if acquisition.range_compressed else "no"),
        ("near range", f"{acquisition.near_range:.2f} m"),
        ("velocity", f"{acquisition.velocity:.2f} m/s, altitude {acquisition.altitude:g} m"),
        ("Doppler centroid", squint or "to be estimated"),
        ("beamwidth", "all that the PRF holds" if beamwidth is None else f"{math.degrees(beamwidth):.4g} deg"),
        ("track", "straight" if acquisition.positions is None else "measured"),
    ]


def run(arguments: argparse.Namespace) -> None:
    from gpusar.io import metadata, read_image
    from gpusar.io.inputs import holds_image, open_recording

    if holds_image(arguments.input):
        image = read_image(arguments.input)
        acquisition = image.acquisition
        rows = [("image", "{} x {} pixels, {}".format(*image.grid.shape, image.algorithm or "algorithm unknown"))]
        rows += [(name, f"{axis[0]:.6g} to {axis[-1]:.6g} {unit}") for name, unit, axis in metadata.axes(image.grid)]
        rows += [("fully focused", f"{100 * image.fully_focused.mean():.1f} % of the pixels")]
    else:
        recording = open_recording(arguments.input)
        acquisition, (pulses, samples) = recording.acquisition, recording.shape
        rows = [
            ("format", recording.format),
            ("echoes", f"{pulses} pulses x {samples} samples, {len(recording.channels)} channel(s)"),
            ("duration", f"{pulses / acquisition.radar.prf:.4g} s"),
        ]
    for name, value in rows + (_acquisition_rows(acquisition) if acquisition else []):
        print(f"{name:<18}{value}")
