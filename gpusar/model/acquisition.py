"""The radar and its flight.

The chirp is exp(+j pi chirp_rate t^2) and the echo phase is exp(-j 4 pi R / wavelength).
The nominal antenna position is (velocity * pulse / prf, 0, altitude); y points to the scene.
"""

import math
from dataclasses import dataclass, field, fields, replace

import numpy as np

from gpusar.model import checks
from gpusar.model.earth import EarthReference
from gpusar.model.errors import InputError
from gpusar.model.grids import GroundGrid

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True, kw_only=True)
class Radar:
    """The transmitted chirp and its sampling, in SI units. `chirp_rate` is negative for a down-chirp."""

    carrier_frequency: float
    chirp_rate: float
    pulse_length: float
    sample_rate: float
    prf: float

    def __post_init__(self) -> None:
        for name in ("carrier_frequency", "pulse_length", "sample_rate", "prf"):
            checks.settle(self, **{name: checks.positive(name, getattr(self, name))})
        checks.settle(self, chirp_rate=checks.finite("chirp_rate", self.chirp_rate))
        if self.carrier_frequency < 1e6:
            raise InputError(
                f"carrier_frequency is {self.carrier_frequency:g} Hz, below 1 MHz. It looks typed in GHz or MHz; "
                "give it in Hz, such as 5.3e9."
            )
        if self.pulse_length * self.prf > 8:  # not 1: eight merged channels have eight times the real PRF
            raise InputError(
                f"pulse_length {self.pulse_length:g} s exceeds the pulse interval 1/prf = {1 / self.prf:g} s; "
                "give it in seconds, such as 41.75e-6."
            )
        if self.bandwidth > self.sample_rate * (1 + 1e-9):
            raise InputError(
                f"The bandwidth |chirp_rate| * pulse_length = {self.bandwidth:g} Hz exceeds sample_rate "
                f"{self.sample_rate:g} Hz; check that these are in Hz/s, s and Hz."
            )
        if self.bandwidth * self.pulse_length < 0.5:
            raise InputError(
                f"chirp_rate {self.chirp_rate:g} Hz/s sweeps only {self.bandwidth:g} Hz in a pulse, less than "
                "1 / pulse_length; give it in Hz/s, such as -0.72135e12."
            )
        if self.bandwidth >= 2 * self.carrier_frequency:
            raise InputError(
                f"The bandwidth {self.bandwidth:g} Hz reaches below 0 Hz round carrier_frequency "
                f"{self.carrier_frequency:g} Hz; check that both are in Hz."
            )

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_frequency

    @property
    def bandwidth(self) -> float:
        return abs(self.chirp_rate) * self.pulse_length

    @property
    def range_spacing(self) -> float:
        """Metres of range between two samples of an echo."""
        return SPEED_OF_LIGHT / (2 * self.sample_rate)


@dataclass(frozen=True, kw_only=True, eq=False)
class Acquisition:
    """How the echoes were recorded.

    near_range: a target at this range has the leading edge of its echo, and its compressed peak, at sample 0.
    doppler_centroid: absolute, in Hz, not modulo the PRF. None estimates it from the echoes.
    beamwidth: the azimuth angle to process. None takes all that the PRF band holds.
    positions: the measured antenna track [pulse, 3]. It switches motion compensation on.
    range_offsets: metres added to `near_range` for each pulse, for a range gate that follows a scene centre.
    scene_grid: the ground grid of a spotlight or circular collection, which backprojection images by default.
    earth: where and when it was, for GeoTIFF and SICD.
    """

    radar: Radar
    near_range: float
    velocity: float
    doppler_centroid: float | None = None
    beamwidth: float | None = None
    altitude: float = 0.0
    positions: np.ndarray | None = field(default=None, repr=False)
    range_compressed: bool = False
    range_offsets: np.ndarray | None = field(default=None, repr=False)
    scene_grid: GroundGrid | None = None
    earth: EarthReference | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.radar, Radar):
            raise InputError(f"radar is a {type(self.radar).__name__}; give a gpusar.Radar.")
        if not isinstance(self.range_compressed, bool | np.bool_):
            raise InputError(f"range_compressed is {self.range_compressed!r}; give true or false, without quotes.")
        checks.settle(
            self,
            near_range=checks.positive("near_range", self.near_range),
            velocity=checks.positive("velocity", self.velocity),
            altitude=checks.finite("altitude", self.altitude),
            range_compressed=bool(self.range_compressed),
        )
        if self.altitude < 0:
            raise InputError(f"altitude is {self.altitude:g} m; give the height above the scene, 0 or more.")
        if self.doppler_centroid is not None:
            centroid = checks.finite("doppler_centroid", self.doppler_centroid)
            checks.settle(self, doppler_centroid=centroid)
            if abs(centroid) >= self.doppler_limit:
                raise InputError(
                    f"doppler_centroid {centroid:g} Hz lies beyond 2 * velocity / wavelength = "
                    f"{self.doppler_limit:g} Hz, which no echo can reach; check it, velocity (m/s) and the carrier."
                )
        if self.beamwidth is not None:
            beamwidth = checks.positive("beamwidth", self.beamwidth)
            checks.settle(self, beamwidth=beamwidth)
            if beamwidth / 2 + abs(self.squint) >= math.pi / 2:
                raise InputError(
                    f"beamwidth {beamwidth:g} rad reaches past the flight direction; give it in radians, not degrees."
                )
        if self.positions is not None:
            checks.settle(self, positions=checks.real_table("positions", self.positions, (3,), "[pulse, 3]"))
        if self.range_offsets is not None:
            checks.settle(self, range_offsets=checks.real_table("range_offsets", self.range_offsets, (), "[pulse]"))

    def _identity(self) -> tuple[object, ...]:
        values = (getattr(self, item.name) for item in fields(self))
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Acquisition) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def doppler_limit(self) -> float:
        """The Doppler frequency of a target straight ahead."""
        return 2 * self.velocity / self.radar.wavelength

    @property
    def squint(self) -> float:
        """Angle of the beam centre ahead of broadside; 0 while the centroid is unknown."""
        return math.asin((self.doppler_centroid or 0.0) / self.doppler_limit)

    @property
    def pulse_spacing(self) -> float:
        return self.velocity / self.radar.prf

    def nominal_track(self, pulses: int | np.ndarray) -> np.ndarray:
        """The straight antenna track [pulse, 3], for that many pulses or for an array of pulse numbers."""
        numbers = pulses if isinstance(pulses, np.ndarray) else np.arange(pulses)
        return np.outer(numbers, [self.pulse_spacing, 0, 0]) + np.array([0, 0, self.altitude])

    def track(self, pulses: int) -> np.ndarray:
        """The measured antenna track if there is one, else the nominal one."""
        for name, table in (("positions", self.positions), ("range_offsets", self.range_offsets)):
            if table is not None and len(table) != pulses:
                raise InputError(
                    f"{name} has {len(table)} rows for {pulses} pulses; the track must cover the pulses, one row each."
                )
        return self.nominal_track(pulses) if self.positions is None else self.positions

    def part(self, first_pulse: int, pulses: int, first_sample: int = 0) -> "Acquisition":
        """The acquisition of `echoes[first_pulse : first_pulse + pulses, first_sample:]`, from its own pulse 0."""
        chosen = slice(first_pulse, first_pulse + pulses)
        origin = np.array([first_pulse * self.pulse_spacing, 0, 0])
        return replace(
            self,
            near_range=self.near_range + first_sample * self.radar.range_spacing,
            positions=None if self.positions is None else self.positions[chosen] - origin,
            range_offsets=None if self.range_offsets is None else self.range_offsets[chosen],
            earth=None,
        )
