"""Figures and pictures of images. Nothing here uses a processor, so that it stays an independent check of them."""

from gpusar.quality.figures import entropy, error_db
from gpusar.quality.plots import plot_point_response
from gpusar.quality.point import Cut, PointResponse, point_response, value_at

__all__ = ["Cut", "PointResponse", "entropy", "error_db", "plot_point_response", "point_response", "value_at"]
