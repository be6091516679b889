"""The model's classes as nested plain values, which every image format stores in its own way."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from gpusar import model
from gpusar.model import Grid, GroundGrid, Image, PixelGrid, PolarGrid, SlantGrid

_CLASSES = {name: getattr(model, name) for name in model.__all__ if is_dataclass(getattr(model, name))}


def to_plain(item: Any) -> dict[str, Any]:
    plain: dict[str, Any] = {"class": type(item).__name__}
    for entry in fields(item):
        value = getattr(item, entry.name)
        if value is not None:
            plain[entry.name] = to_plain(value) if is_dataclass(value) else value
    return plain


def from_plain(plain: dict[str, Any]) -> Any:
    values = {key: from_plain(value) if isinstance(value, dict) else value for key, value in plain.items()}
    if "shape" in values:
        values["shape"] = tuple(int(size) for size in values["shape"])
    return _CLASSES[values.pop("class")](**values)


def axes(grid: Grid) -> list[tuple[str, str, Any]]:
    """Name, unit and values of the coordinate along the rows, and of the one along the columns."""
    rows, columns = (range(size) for size in grid.shape)
    if isinstance(grid, GroundGrid):
        return [("x", "m", grid.x), ("y", "m", grid.y)]
    if isinstance(grid, PolarGrid):  # the angles are those of the reference range
        along_track, closest = grid.from_pixel(rows, (grid.reference_range - grid.first_gate) / grid.gate_spacing)
        gates = grid.first_gate + np.array(columns) * grid.gate_spacing
        return [("squint", "rad", np.arctan2(along_track - grid.centre, closest)), ("range_gate", "m", gates)]
    names, unit = (("row", "column"), "1") if isinstance(grid, PixelGrid) else (("along_track", "closest_range"), "m")
    assert isinstance(grid, SlantGrid | PixelGrid)
    return [(names[0], unit, grid.from_pixel(rows, 0)[0]), (names[1], unit, grid.from_pixel(0, columns)[1])]


def history(image: Image) -> dict[str, Any]:
    """How the image was made, as attributes."""
    window = image.window if isinstance(image.window, str | None) else "{}:{!r}".format(*image.window)
    return {"algorithm": image.algorithm, "window": window or "", "autofocused": int(image.autofocused)}


def from_history(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The matching arguments of `Image`."""
    name, _, parameter = str(attributes.get("window", "")).partition(":")
    return {
        "algorithm": str(attributes.get("algorithm", "")),
        "window": (name, float(parameter)) if parameter else name or None,
        "autofocused": bool(int(attributes.get("autofocused", 0))),
    }
