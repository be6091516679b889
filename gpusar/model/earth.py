"""Where and when a collection lies on the Earth. Positions are Earth-centred, Earth-fixed (WGS 84), in metres."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from gpusar.model import checks
from gpusar.model.errors import InputError

EQUATORIAL_RADIUS, POLAR_RADIUS = 6_378_137.0, 6_356_752.314245
_RADII = np.array([EQUATORIAL_RADIUS, EQUATORIAL_RADIUS, POLAR_RADIUS])

Table = tuple[tuple[float, ...], ...]


def unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def upward(points: np.ndarray) -> np.ndarray:
    """The ellipsoid's normal, near its surface."""
    return unit(points / _RADII**2)


def geodetic(points: np.ndarray) -> np.ndarray:
    """[..., (latitude, longitude, height)] in degrees and metres, by Bowring's formula."""
    (x, y, z), a, b = np.moveaxis(points, -1, 0), EQUATORIAL_RADIUS, POLAR_RADIUS
    axial, squares = np.hypot(x, y), a**2 - b**2
    reduced = np.arctan2(a * z, b * axial)
    latitude = np.arctan2(z + squares / b * np.sin(reduced) ** 3, axial - squares / a * np.cos(reduced) ** 3)
    sine, cosine = np.sin(latitude), np.cos(latitude)
    height = axial * cosine + z * sine - np.hypot(a * cosine, b * sine)
    return np.stack([np.degrees(latitude), np.degrees(np.arctan2(y, x)), height], axis=-1)


def on_ellipsoid(antenna: np.ndarray, forward: np.ndarray, distance: np.ndarray, looks_right: bool) -> np.ndarray:
    """The point at `distance` in the plane across `forward`."""
    side = unit(np.cross(forward, antenna))
    down, side = unit(np.cross(forward, side)), side if looks_right else -side
    low, high = np.zeros(np.shape(distance)), np.full(np.shape(distance), np.pi / 2)
    for _ in range(48):
        angle = (low + high) / 2
        point = antenna + distance[..., None] * (np.cos(angle)[..., None] * down + np.sin(angle)[..., None] * side)
        inside = np.linalg.norm(point / _RADII, axis=-1) < 1
        low, high = np.where(inside, angle, low), np.where(inside, high, angle)
    return np.asarray(point)


@dataclass(frozen=True, kw_only=True)
class EarthReference:
    """What georeferenced outputs need. The readers of CPHD and NISAR L0B fill it in.

    start: the UTC time of pulse 0, in ISO 8601. duration: seconds to the last pulse.
    track: coefficients [power, 3] of the antenna's position, as a polynomial in seconds from `start`.
    frame: the origin and the unit x, y and z of scene coordinates. Without it they are those of an orbit: along_track
        is velocity * time at closest approach, and the scene lies on the ellipsoid.
    """

    start: str
    duration: float
    track: Table
    looks_right: bool
    frame: Table | None = None
    collector: str = ""
    name: str = ""
    classification: str = ""
    polarization: str = ""
    mode: str = ""

    def __post_init__(self) -> None:
        try:
            datetime.fromisoformat(self.start)
        except (TypeError, ValueError):
            raise InputError(f"start is {self.start!r}; give a UTC time such as 2011-01-13T02:34:27.825Z.") from None
        checks.settle(self, duration=checks.positive("duration", self.duration), looks_right=bool(self.looks_right))
        for name in ("track", "frame")[: 1 + (self.frame is not None)]:
            table = checks.real_table(name, getattr(self, name), (3,), "[row, 3]")
            checks.settle(self, **{name: tuple(map(tuple, table.tolist()))})
        if self.frame is not None and len(self.frame) != 4:
            raise InputError(f"frame has {len(self.frame)} rows; give the origin and three axes.")

    def antenna(self, time: ArrayLike, derivative: int = 0) -> np.ndarray:
        """[..., 3]: the position, or its first or second derivative."""
        return np.moveaxis(polynomial.polyval(np.asarray(time), polynomial.polyder(self.track, derivative)), 0, -1)

    def abeam(self, time: ArrayLike, closest_range: ArrayLike) -> np.ndarray:
        """The point on the ellipsoid that the antenna passes at this time and range."""
        times, distance = np.broadcast_arrays(np.asarray(time, float), np.asarray(closest_range, float))
        return on_ellipsoid(self.antenna(times), self.antenna(times, 1), distance, self.looks_right)


def fitted_track(times: np.ndarray, positions: np.ndarray) -> Table:
    return tuple(map(tuple, polynomial.polyfit(times, positions, min(5, len(times) - 1)).tolist()))
