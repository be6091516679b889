"""Scenes that several test modules use."""

import math
from dataclasses import replace

import numpy as np

import gpusar
from gpusar.diagnostics.operations import noise
from gpusar.simulate import Scatterers, point_echoes
from gpusar.simulate.scenes import airborne_x_band

SHIP = (-24850.7, 994836.5)


def five_points(degrees, chirp_sign=1, **changes):
    """The acquisition of a 1024 x 2304 block, and five off-grid targets over a kilometre of range."""
    acquisition = replace(airborne_x_band(math.radians(degrees), 2304, chirp_sign=chirp_sign), **changes)
    closest = 8000 + np.array([-500.13, -250.31, 0.27, 250.4, 500.21])
    along_track = closest * math.tan(acquisition.squint) + 204.7 + np.array([-20.1, 10.3, 0.17, -9.4, 15.6])
    return acquisition, along_track, closest


def small_acquisition(degrees=4.0, **changes):
    """L band from a kilometre away: an aperture of about 120 pulses, and a chirp of 64 samples."""
    radar = gpusar.Radar(carrier_frequency=1.3e9, chirp_rate=-3.125e13, pulse_length=1.28e-6, sample_rate=50e6, prf=100)
    centroid = 2 * 80 * math.sin(math.radians(degrees)) / radar.wavelength
    values = {"near_range": 1000, "velocity": 80, "doppler_centroid": centroid, "beamwidth": 0.085}
    return gpusar.Acquisition(radar=radar, **values | changes)


def small_scene(shape=(307, 211), degrees=4.0, **changes):
    """Echoes, acquisition and the place of one target in the middle."""
    acquisition = small_acquisition(degrees, **changes)
    closest = 1000 + (shape[1] - 64) * 1.5 + 0.37
    place = (shape[0] * 0.4 + closest * math.tan(acquisition.squint) + 0.21, closest)
    return point_echoes(acquisition, shape, Scatterers.at(acquisition, *place)), acquisition, place


def clutter(pulses, samples):
    """Noise inside the range band of `small_acquisition`."""
    spectrum = noise(np.random.default_rng(pulses), pulses, samples)
    return np.fft.ifft(spectrum * np.maximum(0, 1 - (np.fft.fftfreq(samples) / 0.33) ** 2)).astype(np.complex64)


def ship_contrast_db(image):
    """The peak within a pixel of the ship, over the median of the 200 x 200 pixels round it."""
    row, column = (round(float(value)) for value in image.grid.to_pixel(*SHIP))
    peak = gpusar.quality.point_response(image, *SHIP, search=1)
    assert math.dist((peak.along_track, peak.closest_range), SHIP) < 4
    return 20 * np.log10(
        peak.amplitude / np.median(np.abs(image.data[row - 100 : row + 100, column - 100 : column + 100]))
    )
