"""Range-compressed scenes [pulse, bin] for autofocus, with the Cramer-Rao bound on each pulse's phase."""

import numpy as np

from gpusar.diagnostics.operations import noise
from gpusar.quality import entropy
from gpusar.simulate.scenes import smooth_phase_error


def bound(signal, clutter_power):
    return float(np.sqrt(np.mean(1 / (2 * np.sum(np.abs(signal) ** 2 / clutter_power, axis=1)))))


def tones_in_clutter(name, seed, pulses=512, bins=512):
    """ "S+10", "S0", "dense" or "variant": 64 bins of two to six tones, that many dB above their clutter."""
    random, time = np.random.default_rng(seed), (np.arange(pulses) - (pulses - 1) / 2) / pulses
    clutter = 10 ** random.uniform(-0.3, 0.3, bins)
    signal = np.zeros((pulses, bins), complex)
    for column in random.choice(bins, 64, replace=False):
        count, spread = (6, 3) if name == "dense" else (random.integers(2, 7), 15)
        cells, amplitudes = (
            random.uniform(-pulses / 2, pulses / 2, count),
            10 ** (-random.uniform(0, spread, count) / 20),
        )
        turns = np.outer(time, cells) + random.random(count)
        if name == "variant":
            turns += np.outer(time**2, np.linspace(-1, 1, 8)[((cells / pulses + 0.5) * 8).astype(int)])
        level = (0 if name == "S0" else 10) + random.uniform(-3, 3)
        signal[:, column] = (
            np.exp(2j * np.pi * turns)
            @ amplitudes
            * np.sqrt(clutter[column] * 10 ** (level / 10) / np.sum(amplitudes**2))
        )
    return (signal + noise(random, pulses, bins) * np.sqrt(clutter / 2)).astype(np.complex64), bound(signal, clutter)


def airliner(seed, snr_db=15):
    """ISAR of 140 points, 36 x 34 m, turning 2 degrees at 5.52 GHz with 400 MHz; exact ranges, migration left in."""
    random = np.random.default_rng(seed)
    span = random.uniform(-1, 1, 140)
    body, wings, tail = span[:60] * 18, 2 - 7 * abs(span[60:120]) + 17j * span[60:120], -16 + 6j * span[120:]
    points = (np.r_[body, wings, tail] + noise(random, 140) * 0.7) * np.exp(0.5j)
    amplitudes = random.rayleigh(1, 140) * np.exp(2j * np.pi * random.random(140))
    ranges = np.abs(30e3 + np.outer(np.exp(1j * np.radians(np.linspace(-1, 1, 512))), points)) - 30e3
    wavenumbers = 4 * np.pi * (5.52e9 + np.linspace(-2e8, 2e8, 512, endpoint=False)) / 299792458
    spectra = np.array([np.exp(-1j * np.outer(wavenumbers, row).astype(np.float32)) @ amplitudes for row in ranges])
    signal = np.fft.fftshift(np.fft.ifft(spectra * np.hamming(512)), axes=1)
    power = np.sort(np.mean(np.abs(signal) ** 2, axis=0))[-64:].mean() / 10 ** (snr_db / 10)
    return (signal + noise(random, 512, 512) * np.sqrt(power / 2)).astype(np.complex64), bound(signal, power)


def phase_error(kind, pulses, seed):
    if kind == "white":
        return np.random.default_rng(seed + 99).uniform(-np.pi, np.pi, pulses)
    return smooth_phase_error(pulses, 4.0, seed)


def blurred(history, error):
    return (history * np.exp(1j * error)[:, None]).astype(np.complex64)


def residual(estimate, error):
    """Radians RMS, with the constant and the slope removed without unwrapping."""
    left = np.exp(1j * (estimate - error))
    spectrum = np.fft.fft(left, 64 * len(left))
    peak = np.abs(spectrum).argmax()
    angles = np.angle(left * np.exp(-2j * np.pi * peak / len(spectrum) * np.arange(len(left))) * spectrum[peak].conj())
    time = np.arange(len(left))
    return float(np.std(angles - np.polyval(np.polyfit(time, angles, 1), time)))


def padded_entropy(history):
    """Of the image, twice oversampled so that a sub-cell shift hardly counts; a band that wraps is made whole first."""
    power = np.mean(np.abs(history) ** 2, axis=1)
    centre = np.angle(np.sum(power * np.exp(2j * np.pi * np.arange(len(power)) / len(power)))) / (2 * np.pi)
    wraps = power.min() < 0.01 * power.max()
    return entropy(
        np.fft.fft(np.roll(history, wraps * round((0.5 - centre) * len(power)), axis=0), 2 * len(power), axis=0)
    )


def measured_history(folder, name):
    if name == "yak42":
        from scipy.io import loadmat

        return loadmat(folder / "isar" / "Yak42.mat")["y"].T
    if name == "mstar":
        return np.fft.ifft(np.load(folder / "slc" / "mstar_t72.npy").T, axis=0)
    return np.fft.ifft(np.fromfile(folder / "slc" / "warped_envisat.slc", "<c8").reshape(500, 500), axis=0)
