"""Array functions that run on any back end, and return the kind of array that they are given."""

from gpusar.dsp.compression import pulse_compress
from gpusar.dsp.detection import multilook
from gpusar.dsp.scipy_adapter import scipy_backend
from gpusar.dsp.tones import Periodogram, Tones, periodogram, relax
from gpusar.dsp.transforms import czt, fft, fft2, fold_fft, ifft, ifft2, keystone
from gpusar.dsp.windows import window

__all__ = [
    "Periodogram",
    "Tones",
    "czt",
    "fft",
    "fft2",
    "fold_fft",
    "ifft",
    "ifft2",
    "keystone",
    "multilook",
    "periodogram",
    "pulse_compress",
    "relax",
    "scipy_backend",
    "window",
]
