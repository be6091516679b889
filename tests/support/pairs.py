"""Interferometric pairs over flat, rough ground."""

import math

import numpy as np

from gpusar import insar
from gpusar.simulate import pair_echoes, speckled_ground
from gpusar.simulate.scenes import airborne_x_band

CASES = [(degrees, length, mode) for degrees in (5, 10) for length in (2, 5) for mode in ("ping-pong", "standard")]


def baseline_of(length, mode="ping-pong", tilt=30):
    return insar.Baseline(length=length, tilt=math.radians(tilt), mode=mode)


def rough_ground(degrees, baseline):
    """The pair, its echoes, and the index of the pixels that lie well inside the ground."""
    acquisition = airborne_x_band(math.radians(degrees), 768)
    start = 8000 * math.tan(acquisition.squint) + 145
    ground = speckled_ground(acquisition, (start, start + 100), (7957, 8043), 60_000)
    echoes = pair_echoes(acquisition, (1000, 768), ground, baseline.offset, mode=baseline.mode)
    pair = insar.focus_pair(*echoes, acquisition, baseline)
    rows, columns = np.rint(pair.primary.grid.to_pixel([start + 8, start + 92], [7962, 8038])).astype(int)
    return pair, echoes, (slice(*rows), slice(*columns))
