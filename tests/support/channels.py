"""Undersampled channels of periodic clutter, made in the frequency domain, and the ghosts that a merge leaves."""

import math
from dataclasses import dataclass

import numpy as np

import gpusar
from gpusar.diagnostics.operations import noise
from gpusar.multichannel import reconstruct
from tests.support.reference import LIGHT

PULSES, GATES, VELOCITY, WAVELENGTH, MIDDLE_RANGE = 1024, 128, 115.0, 0.03, 2000.0


@dataclass
class Array:
    channels: int = 3
    pattern: str = "limited"
    errors: str = "all"
    centroid: float = 0.0
    spacing: float = 0.7
    known_beam: bool = True

    def __post_init__(self):
        # Other counts keep the merged PRF of 750 Hz; many channels must lie nearer to even sampling.
        self.prf = 750 / self.channels
        step = self.spacing if self.channels <= 3 else 0.64
        self.offsets = step * (np.arange(self.channels) - (self.channels - 1) // 2)
        radar = gpusar.Radar(
            carrier_frequency=LIGHT / WAVELENGTH, chirp_rate=4e13, pulse_length=1e-6, sample_rate=60e6, prf=self.prf
        )
        self.cosine = math.sqrt(1 - (self.centroid * WAVELENGTH / (2 * VELOCITY)) ** 2)
        self.acquisition = gpusar.Acquisition(
            radar=radar,
            near_range=MIDDLE_RANGE - 64 * radar.range_spacing,
            velocity=VELOCITY,
            doppler_centroid=self.centroid,
            beamwidth=417 * WAVELENGTH / (2 * VELOCITY * self.cosine) if self.known_beam else None,
            range_compressed=True,
        )
        repeats = 2 * self.channels + 1
        lowest = round(self.centroid / self.prf - repeats / 2) * PULSES
        self.doppler = (lowest + np.arange((repeats + 1) * PULSES)) * self.prf / PULSES

    def response(self, doppler):
        kinds = np.resize([0, 1], self.channels)[np.cumsum(self.offsets != 0) - 1]
        f = doppler[:, None] - self.centroid

        def of(*pair):
            return np.array(pair)[kinds]

        decibels, degrees = of(1.5, -1.0) + 0 * f, of(40.0, -25.0) + 0 * f
        if self.errors == "all":
            decibels += of(0.6, 0.5) * np.sin(2 * np.pi * f / 800 + of(0.5, 2.5))
            degrees += of(8, 6) * np.sin(2 * np.pi * f / 700 + of(1.2, -0.6)) + 180 * f * of(0.03, -0.02) / VELOCITY
        return np.where(self.offsets == 0, 1, 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)))

    def record(self, scene, delays=None):
        """`scene` is [Doppler, range frequency]; the beam moves with the range frequency, as it does under squint."""
        frequency = np.fft.fftfreq(GATES, 1 / 60e6)
        offset = np.abs(self.doppler[:, None] - self.centroid * (1 + frequency * WAVELENGTH / LIGHT))
        edge = (
            np.sin(np.pi / 2 * np.clip((208.5 - offset) / 30, 0, 1)) ** 2 if self.pattern == "limited" else offset < 767
        )
        spectrum = scene * np.sinc(0.6 * offset / (2 * VELOCITY)) ** 2 * edge * (np.abs(frequency) <= 20e6)
        bistatic = (self.offsets * self.cosine) ** 2 / (2 * WAVELENGTH * MIDDLE_RANGE)
        seen = self.response(self.doppler) * np.exp(
            1j * np.pi * (self.doppler[:, None] * self.offsets / VELOCITY - bistatic)
        )
        folded = np.einsum(
            "knm,knr->mnr", seen.reshape(-1, PULSES, self.channels), spectrum.reshape(-1, PULSES, GATES), optimize=True
        )
        late = 1 if delays is None else np.exp(-2j * np.pi * np.outer(delays, frequency))[:, None]
        return np.fft.ifft2(folded * late).astype(np.complex64)

    def point(self, time, gate):
        chirp = WAVELENGTH * MIDDLE_RANGE / (4 * VELOCITY**2) * (self.doppler - self.centroid) ** 2
        return np.exp(2j * np.pi * ((chirp - self.doppler * time)[:, None] - np.fft.fftfreq(GATES) * gate))

    def clutter(self, snr_db, seed, delays=None):
        random = np.random.default_rng(seed)
        ground = noise(random, len(self.doppler), GATES) / math.sqrt(2)
        level = np.std(self.record(ground)[self.offsets == 0])
        cells = PULSES / self.prf * 417 * GATES * 2 / 3
        points = sum(self.point(t, gate) * 10 ** (db / 20) for t, gate, db in ((2, 64, 40), (1, 30, 35), (3, 95, 30)))
        channels = self.record(ground + points / math.sqrt(cells), delays)
        return channels + noise(random, *channels.shape) * np.float32(level / math.sqrt(2) * 10 ** (-snr_db / 20))

    def phase_error(self, calibration):
        """Degrees RMS within 180 Hz of the centroid."""
        doppler = self.centroid + np.linspace(-180, 180, 73)
        return np.degrees(
            np.sqrt(
                np.mean(np.angle(calibration.response(doppler) / self.response(doppler))[:, self.offsets != 0] ** 2)
            )
        )

    def ghost_db(self, calibration, delays=None, **options):
        """Energy beyond 20 m of a lone focused point, over that within."""
        merged = reconstruct(
            self.record(self.point(2, 64), delays), self.acquisition, self.offsets, calibration=calibration, **options
        )
        offset = (np.fft.fftfreq(len(merged.echoes), 1 / 750) - self.centroid + 375) % 750 - 375
        window = np.sin(np.pi / 2 * np.clip((208.5 - np.abs(offset)) / 30, 0, 1)) ** 2
        match = window * np.exp(-0.5j * np.pi * WAVELENGTH * MIDDLE_RANGE / VELOCITY**2 * offset**2)
        power = np.sum(np.abs(np.fft.ifft(np.fft.fft(merged.echoes, axis=0) * match[:, None], axis=0)) ** 2, axis=1)
        near = np.abs(np.arange(len(power)) / 750 - 2) * VELOCITY < 20
        return 10 * np.log10(power[~near].sum() / power[near].sum())
