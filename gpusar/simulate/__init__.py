"""Echoes from exact geometry. Nothing here uses a processor, so that it stays an independent check of them."""

from gpusar.simulate.antennas import channel_echoes, pair_echoes
from gpusar.simulate.echoes import Scatterers, ground_echoes, point_echoes, speckled_ground
from gpusar.simulate.scenes import Scene, scene

__all__ = [
    "Scatterers",
    "Scene",
    "channel_echoes",
    "ground_echoes",
    "pair_echoes",
    "point_echoes",
    "scene",
    "speckled_ground",
]
