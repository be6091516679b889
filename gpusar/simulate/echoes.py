"""Stop-and-go echoes of point scatterers, from the exact range to each antenna in float64."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from gpusar.backends.host import require_host_memory
from gpusar.model import Acquisition, InputError, checks
from gpusar.model.grids import ground_range

# Two-way amplitude of the beam, as a function of the sine of the angle ahead of broadside.
Pattern = Callable[[np.ndarray], np.ndarray]

_OVERSAMPLING = 16
_PATTERN_POINTS = 4097
_PULSES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Scatterers:
    """positions: [scatterer, 3] in scene coordinates. amplitudes: complex, [scatterer]."""

    positions: np.ndarray
    amplitudes: np.ndarray

    def __post_init__(self) -> None:
        positions = checks.real_table("positions", self.positions, (3,), "[scatterer, 3]")
        amplitudes = np.asarray(self.amplitudes, complex)
        if amplitudes.shape not in ((), (len(positions),)) or not np.isfinite(amplitudes).all():
            raise InputError(f"Give one finite amplitude, or one for each of the {len(positions)} scatterers.")
        checks.settle(self, positions=positions, amplitudes=amplitudes * np.ones(len(positions)))

    @classmethod
    def at(
        cls,
        acquisition: Acquisition,
        along_track: ArrayLike,
        closest_range: ArrayLike,
        *,
        height: ArrayLike = 0.0,
        amplitude: ArrayLike = 1.0,
    ) -> "Scatterers":
        """Scatterers placed by where they will appear in an image."""
        x, slant, z, gain = map(np.ravel, np.broadcast_arrays(along_track, closest_range, height, amplitude))
        below = acquisition.altitude - z
        if (slant < np.abs(below)).any():
            raise InputError(f"A closest_range of {slant.min():g} m does not reach the ground; raise it.")
        return cls(np.stack([x, np.sqrt(slant**2 - below**2), z], axis=1), gain)

    def __add__(self, other: "Scatterers") -> "Scatterers":
        return Scatterers(np.r_[self.positions, other.positions], np.r_[self.amplitudes, other.amplitudes])


def speckled_ground(
    acquisition: Acquisition,
    along_track: tuple[float, float],
    closest_range: tuple[float, float],
    count: int,
    *,
    brightness: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    terrain: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
    seed: int = 0,
) -> Scatterers:
    """Gaussian scatterers strewn evenly between the bounds; brightness(x, y) is amplitude and terrain(x, y) height."""
    random = np.random.default_rng(seed)
    x = random.uniform(*along_track, checks.whole("count", count))
    near, far = ground_range(closest_range, acquisition.altitude)
    y = random.uniform(near, far, count)
    amplitudes = (random.standard_normal(count) + 1j * random.standard_normal(count)) / math.sqrt(2)
    z = np.zeros(count) if terrain is None else terrain(x, y)
    return Scatterers(np.stack([x, y, z], axis=1), amplitudes if brightness is None else amplitudes * brightness(x, y))


def _beam(acquisition: Acquisition, pattern: Pattern | None) -> tuple[np.ndarray, np.ndarray]:
    """Sines and amplitudes of the beam; it is dark outside them."""
    if pattern is not None:
        sines = np.linspace(-1, 1, 1 << 18)
        lit = np.flatnonzero(pattern(sines))
        if not len(lit):
            raise InputError("The antenna pattern is zero at every angle.")
        sines = np.linspace(sines[max(lit[0] - 1, 0)], sines[min(lit[-1] + 1, len(sines) - 1)], _PATTERN_POINTS)
        return sines, np.asarray(pattern(sines), complex)
    if acquisition.beamwidth is None:
        return np.array([-1.0, 1.0]), np.ones(2, complex)
    return np.sin(acquisition.squint + np.array([-0.5, 0.5]) * acquisition.beamwidth), np.ones(2, complex)


def _pulse(acquisition: Acquisition, time: np.ndarray) -> np.ndarray:
    """The echo of a unit target, `time` after its leading edge."""
    radar = acquisition.radar
    if acquisition.range_compressed:
        return np.sinc(radar.bandwidth * time)
    inside = (time >= 0) & (time < radar.pulse_length)
    return inside * np.exp(1j * np.pi * radar.chirp_rate * (time - radar.pulse_length / 2) ** 2)


def _pulse_runs(
    acquisition: Acquisition, echoes: np.ndarray, receiver: ArrayLike | None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Some rows of the echoes at a time, with their transmitter and receiver positions and first ranges."""
    pulses = len(echoes)
    transmitter = acquisition.track(pulses)
    offset = np.zeros(3) if receiver is None else np.asarray(receiver, float)
    if offset.shape not in ((3,), (pulses, 3)):
        raise InputError(f"receiver has shape {offset.shape}; give its offset (x, y, z), or one for each pulse.")
    offsets = np.zeros(pulses) if acquisition.range_offsets is None else acquisition.range_offsets
    tables = echoes, transmitter, transmitter + offset, acquisition.near_range + offsets
    for first in range(0, pulses, _PULSES_AT_ONCE):
        rows, sender, listener, near = (table[first : first + _PULSES_AT_ONCE] for table in tables)
        yield rows, sender, listener, near


def _silence(shape: tuple[int, int]) -> np.ndarray:
    pulses, samples = checks.whole_pair("shape", shape)
    require_host_memory(8 * pulses * samples, f"Simulating {pulses:,} x {samples:,} samples", "Choose fewer.")
    return np.zeros((pulses, samples), np.complex64)


def point_echoes(
    acquisition: Acquisition,
    shape: tuple[int, int],
    scatterers: Scatterers,
    *,
    receiver: ArrayLike | None = None,
    pattern: Pattern | None = None,
) -> np.ndarray:
    """Echoes [pulse, sample] of a few scatterers, with every sample evaluated exactly.

    The beam is uniform over `acquisition.beamwidth` round the squint, unless a `pattern` is given; with neither, it
    lights everything. receiver: the offset (x, y, z) of a separate receiving antenna, fixed or for each pulse.
    """
    radar, echoes = acquisition.radar, _silence(shape)
    sines, gains = _beam(acquisition, pattern)
    for rows, sender, listener, near in _pulse_runs(acquisition, echoes, receiver):
        for position, amplitude in zip(scatterers.positions, scatterers.amplitudes, strict=True):
            outward = np.linalg.norm(position - sender, axis=1)
            gain = np.interp(
                (position[0] - (sender[:, 0] + listener[:, 0]) / 2) / outward, sines, gains, left=0, right=0
            )
            if not gain.any():
                continue
            distance = (outward + np.linalg.norm(position - listener, axis=1)) / 2
            edge = (distance - near) / radar.range_spacing
            span = np.arange(rows.shape[1])
            if not acquisition.range_compressed:
                span = span[(span >= edge.min()) & (span <= edge.max() + radar.pulse_length * radar.sample_rate)]
            carrier = amplitude * gain * np.exp(-4j * np.pi * distance / radar.wavelength)
            rows[:, span] += carrier[:, None] * _pulse(acquisition, (span - edge[:, None]) / radar.sample_rate)
    return echoes


def ground_echoes(
    acquisition: Acquisition,
    shape: tuple[int, int],
    scatterers: Scatterers,
    *,
    receiver: ArrayLike | None = None,
    pattern: Pattern | None = None,
) -> np.ndarray:
    """As `point_echoes`, for very many scatterers: ranges and phases are exact, envelopes good to about -50 dB."""
    from gpusar.backends.numba.runtime import Threads
    from gpusar.simulate.deposit import deposit

    radar, echoes = acquisition.radar, _silence(shape)
    sines, gains = _beam(acquisition, pattern)
    lead = 64 if acquisition.range_compressed else math.ceil(radar.pulse_length * radar.sample_rate) + 1
    length = scipy.fft.next_fast_len(echoes.shape[1] + 3 * lead) * _OVERSAMPLING
    time = np.fft.fftfreq(length, radar.sample_rate * _OVERSAMPLING / length)
    spectrum = scipy.fft.fft(_pulse(acquisition, time)).astype(np.complex64)
    # Ordered by where the beam centre meets them, the scatterers lit by one run of pulses lie together.
    positions, angles = scatterers.positions, np.arcsin(np.clip(sines[[0, -1]], -0.9999999, 0.9999999))
    abeam = np.hypot(positions[:, 1], positions[:, 2] - acquisition.altitude)
    crossing = positions[:, 0] - abeam * math.tan(angles.mean())
    order = np.argsort(crossing)
    spread = 0 if receiver is None else np.abs(np.asarray(receiver)[..., 0]).max()
    sway = np.abs(acquisition.track(len(echoes))[:, 1:] - [0, acquisition.altitude]).sum(axis=1).max()
    reach = (
        spread
        + abeam.max() * np.abs(np.tan(angles) - math.tan(angles.mean())).max()
        + sway * np.abs(np.tan(angles)).max()
    )
    threads = Threads(None)
    for rows, sender, listener, near in _pulse_runs(acquisition, echoes, receiver):
        lines = np.zeros((len(rows), length), np.complex64)
        sampling = radar.range_spacing / _OVERSAMPLING, radar.wavelength, (echoes.shape[1] + 2 * lead) * _OVERSAMPLING
        geometry = np.array(sender), listener, near - lead * radar.range_spacing
        lit = order[slice(*np.searchsorted(crossing[order], (sender[:, 0].min() - reach, sender[:, 0].max() + reach)))]
        points, amplitudes = np.ascontiguousarray(positions[lit].T), scatterers.amplitudes[lit]
        threads.run(deposit, len(rows), points, amplitudes, *geometry, sines, gains, sampling, lines)
        lines = scipy.fft.fft(lines, workers=threads.count, overwrite_x=True) * spectrum
        folded = lines.reshape(len(rows), _OVERSAMPLING, -1).mean(axis=1)
        rows[:] = scipy.fft.ifft(folded)[:, lead : lead + rows.shape[1]]
    return echoes
