"""Scenes that several test modules use."""

import math
from dataclasses import replace

import numpy as np

import gpusar
from gpusar.diagnostics.operations import noise
from gpusar.simulate import Scatterers, point_echoes
from gpusar.simulate.scenes import airborne_x_band, squinted_l_band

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


def ultra_wideband(name, **changes):
    """Acquisition, shape, grid and 18 + 1 targets (x, closest range) of the small or the large scene."""
    small = name == "small"
    carrier, band, rate, spacing = (300e6, 200e6, 240e6, 0.4) if small else (350e6, 300e6, 360e6, 0.09)
    radar = gpusar.Radar(
        carrier_frequency=carrier, chirp_rate=band / 1e-6, pulse_length=1e-6, sample_rate=rate, prf=100 / spacing
    )
    values = {"near_range": 330 if small else 915, "range_compressed": True, "beamwidth": math.radians(30)}
    acquisition = gpusar.Acquisition(radar=radar, velocity=100, doppler_centroid=0, **values | changes)
    shape = (1000, 320 if acquisition.range_compressed else 560) if small else (7400, 640)
    middle = shape[0] * spacing / 2
    centres = [(-15.13, 385.21), (15.37, 414.87)] if small else [(-20.13, 960.21), (20.37, 1039.87)]
    targets = [(middle + x + dx, r + dr) for x, r in centres for dx in (-3, 0, 3) for dr in (-3, 0, 3)]
    half, px, py, first, columns = (80, 0.5, 0.5, 352, 192) if small else (33, 0.36, 1 / 3, 936, 384)
    grid = gpusar.SlantGrid(
        shape=(round(2 * half / px), columns),
        first_along_track=middle - half,
        along_track_spacing=px,
        first_range=first,
        range_spacing=py,
    )
    return acquisition, shape, grid, np.array([*targets, (middle + 1.87, 400.14 if small else 1000.14)])


def swaying(acquisition, pulses, metres, periods=(300, 170, 130)):
    """Sines of `metres` across the track, half that in height and a tenth along it."""
    track = acquisition.nominal_track(pulses)
    y, z, x = (
        np.sin(2 * np.pi * track[:, 0] / period + phase) for period, phase in zip(periods, (0.3, 1, 2), strict=True)
    )
    return replace(acquisition, positions=track + metres * np.c_[x / 10, y, z / 2])


def squinted_grid(degrees=40, prf=360, side=5, width=3000, seconds=6, altitude=0, radar=None):
    """Acquisition, shape and targets (along_track, closest_range) on a square aligned with the line of sight."""
    squint, acquisition = math.radians(degrees), squinted_l_band()
    radar = replace(acquisition.radar, prf=prf, **radar or {})
    pulses, chirp = round(seconds * prf), radar.pulse_length * radar.sample_rate
    samples = (
        3072
        if (degrees, width, seconds) == (40, 3000, 6)
        else round((1.1 * width + 150 * seconds + 150) / radar.range_spacing + chirp)
    )
    along, across = np.meshgrid(*[np.linspace(-width / 2, width / 2, side)] * 2)
    places = (20e3 + along + 1j * across).ravel() * np.exp(1j * squint)
    acquisition = replace(
        acquisition,
        radar=radar,
        near_range=20e3 - (samples - chirp) / 2 * radar.range_spacing,
        doppler_centroid=300 * math.sin(squint) / radar.wavelength,
        beamwidth=2.02 * math.atan(width / (40e3 - width)),
        altitude=altitude,
    )
    return (
        acquisition,
        (pulses, samples),
        np.c_[places.imag + (pulses - 1) / 2 * acquisition.pulse_spacing, places.real],
    )


def lit_throughout(acquisition, shape, targets):
    return point_echoes(replace(acquisition, beamwidth=None), shape, Scatterers.at(acquisition, *np.transpose(targets)))
