"""Independent truth in float64."""

import numpy as np

from gpusar.quality import point_response, value_at

LIGHT = 299_792_458.0


def backproject(echoes, acquisition, along_track, closest_range, *, weight=None):
    """The plain double sum over pulses and frequencies. `weight` takes the sine of the angle ahead of broadside."""
    radar, (pulses, samples) = acquisition.radar, echoes.shape
    length = 2 * samples
    spectrum = np.fft.fft(echoes.astype(complex), length) / length
    if not acquisition.range_compressed:
        time = np.arange(round(radar.pulse_length * radar.sample_rate)) / radar.sample_rate - radar.pulse_length / 2
        spectrum *= np.fft.fft(np.exp(1j * np.pi * radar.chirp_rate * time**2), length).conj() / len(time)
    frequency = np.fft.fftfreq(length, 1 / radar.sample_rate)
    x, slant = np.broadcast_arrays(along_track, closest_range)
    y, image = np.sqrt(slant**2 - acquisition.altitude**2), np.zeros(x.shape, complex)
    fine, bins = np.zeros(32 * length, complex), np.rint(frequency / radar.sample_rate * length).astype(int)
    for line, antenna in zip(spectrum, acquisition.track(pulses), strict=True):
        distance = np.sqrt((x - antenna[0]) ** 2 + (y - antenna[1]) ** 2 + antenna[2] ** 2)
        gain = 1.0 if weight is None else weight((x - antenna[0]) / distance)
        if line.any() and np.any(gain):
            fine[bins] = line
            profile = np.fft.ifft(fine, norm="forward")
            place = 32 * (distance - acquisition.near_range) / radar.range_spacing
            below = np.floor(place).astype(int)
            sample = profile[below] + (profile[below + 1] - profile[below]) * (place - below)
            image += gain * sample * np.exp(4j * np.pi * distance / radar.wavelength)
    return image * np.exp(-4j * np.pi * slant / radar.wavelength)


def pixels_near(image, along_track, closest_range, half):
    """The chip round a place, and the scene coordinates of its pixels."""
    row, column = (round(float(value)) for value in image.grid.to_pixel(along_track, closest_range))
    rows, columns = np.mgrid[row - half : row + half, column - half : column + half]
    return image.data[rows, columns], image.grid.from_pixel(rows, columns)


def point_errors(image, along_track, closest_range):
    """The response, its worst position error in pixels, and its phase error in degrees at the true position."""
    response = point_response(image, along_track, closest_range)
    row, column = image.grid.to_pixel(along_track, closest_range)
    turn = np.exp(4j * np.pi * closest_range / image.acquisition.radar.wavelength)
    phase = np.degrees(np.angle(value_at(image, along_track, closest_range) * turn))
    return response, max(abs(response.row - row), abs(response.column - column)), abs(phase)


def common_part(image, other):
    """The data of two images on one lattice, cut to the pixels that both have."""
    row, column = np.rint(image.grid.to_pixel(*other.grid.from_pixel(0, 0))).astype(int)
    first, second = image.data[max(row, 0) :, max(column, 0) :], other.data[max(-row, 0) :, max(-column, 0) :]
    rows, columns = np.minimum(first.shape, second.shape)
    return first[:rows, :columns], second[:rows, :columns]
