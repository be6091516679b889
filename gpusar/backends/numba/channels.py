"""Operations across antennas. Each kernel does rows or Doppler bins start..stop."""

import numpy as np

from gpusar.backends.numba.runtime import kernel
from gpusar.backends.numba.simd import Value, load, load_scalar, shuffle, store, vector_code

_RUN = 256  # samples of every channel that stay in the first-level cache while they are combined


@kernel
def interferogram(
    start: int,
    stop: int,
    primary: np.ndarray,
    secondary: np.ndarray,
    flattening: np.ndarray,
    looks: tuple[int, int],
    result: np.ndarray,
) -> None:
    sums = np.empty(primary.shape[1], np.complex64)
    for row in range(start, stop):
        sums.fill(0)
        for down in range(row * looks[0], (row + 1) * looks[0]):
            one, other = primary[down], secondary[down]
            for k in range(len(sums)):
                sums[k] += one[k] * other[k].conjugate()
        for column in range(result.shape[1]):
            total = np.complex64(0)
            for k in range(column * looks[1], (column + 1) * looks[1]):
                total += sums[k] * flattening[k]
            result[row, column] = total * np.float32(1 / (looks[0] * looks[1]))


@kernel
def coherence(
    start: int,
    stop: int,
    primary: np.ndarray,
    secondary: np.ndarray,
    flattening: np.ndarray,
    window: tuple[int, int],
    result: np.ndarray,
) -> None:
    rows, columns = primary.shape
    padded, sums = np.empty((4, columns + window[1]), np.float32), np.empty((4, columns), np.float32)
    half = window[1] // 2
    real, imag, first, second = padded[0, half:], padded[1, half:], padded[2, half:], padded[3, half:]
    for row in range(start, stop):
        padded.fill(0)
        sums.fill(0)
        for down in range(max(row - window[0] // 2, 0), min(row - window[0] // 2 + window[0], rows)):
            one, other = primary[down], secondary[down]
            for k in range(columns):
                product = one[k] * other[k].conjugate() * flattening[k]
                real[k] += product.real
                imag[k] += product.imag
                first[k] += one[k].real * one[k].real + one[k].imag * one[k].imag
                second[k] += other[k].real * other[k].real + other[k].imag * other[k].imag
        for part in range(4):
            for across in range(window[1]):
                source, target = padded[part, across:], sums[part]
                for k in range(columns):
                    target[k] += source[k]
        for k in range(columns):
            scale = np.float64(sums[2, k]) * sums[3, k]
            square = np.float64(sums[0, k]) ** 2 + np.float64(sums[1, k]) ** 2
            result[row, k] = min(np.sqrt(square / scale), 1.0) if scale > 0 else 0.0


@kernel
def covariance(start: int, stop: int, spectra: np.ndarray, result: np.ndarray) -> None:
    width = spectra.shape[2] // result.shape[1]
    for bin_ in range(start, stop):
        for segment in range(result.shape[1]):
            for one in range(len(spectra)):
                for other in range(one + 1):
                    first, second = spectra[one, bin_, segment * width :], spectra[other, bin_, segment * width :]
                    real = imag = np.float32(0)
                    for k in range(width):
                        product = first[k] * second[k].conjugate()
                        real += product.real
                        imag += product.imag
                    result[bin_, segment, other, one] = complex(real / width, -imag / width)
                    result[bin_, segment, one, other] = complex(real / width, imag / width)


@vector_code
def _add_product(total: Value, samples: Value, weight: Value) -> None:
    """Four interleaved complex samples."""
    values, factor = load(samples), load_scalar(weight)
    turned = shuffle(values, -values, (9, 0, 11, 2, 13, 4, 15, 6))
    store(total, load(total) + values * factor.real + turned * factor.imag)


@kernel
def combine(start: int, stop: int, spectra: np.ndarray, weights: np.ndarray) -> None:
    channels, _, samples = spectra.shape
    held, total = np.zeros((channels, _RUN), np.complex64), np.empty(_RUN, np.complex64)
    for bin_ in range(start, stop):
        for first in range(0, samples, _RUN):
            count = min(_RUN, samples - first)
            for channel in range(channels):
                source, target = spectra[channel, bin_, first:], held[channel]
                for k in range(count):
                    target[k] = source[k]
            for band in range(channels):
                total.fill(0)
                for channel in range(channels):
                    weight, line = weights[bin_, band, channel:].ctypes.data, held[channel].ctypes.data
                    for at in range(0, 8 * count, 32):
                        _add_product(total.ctypes.data + at, line + at, weight)
                target = spectra[band, bin_, first:]
                for k in range(count):
                    target[k] = total[k]
