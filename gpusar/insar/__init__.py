"""Dual-antenna interferometry whose two images land on one grid, with no interpolation."""

from gpusar.insar.height import Terrain, terrain, unwrap
from gpusar.insar.pair import Baseline, Pair, focus_pair
from gpusar.insar.products import Interferogram, coherence, interferogram

__all__ = [
    "Baseline",
    "Interferogram",
    "Pair",
    "Terrain",
    "coherence",
    "focus_pair",
    "interferogram",
    "terrain",
    "unwrap",
]
