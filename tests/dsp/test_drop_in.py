import numpy as np
import pytest
import scipy.fft
import scipy.signal

import gpusar
from gpusar import dsp
from gpusar.diagnostics.operations import noise
from gpusar.quality import error_db
from tests.support.scenes import small_scene

BLOCK = noise(np.random.default_rng(0), 300, 256)


@pytest.mark.parametrize(
    ("name", "arguments", "options"),
    [
        ("fft", (), {}),
        ("ifft", (320, 0), {"workers": 1}),
        ("fft2", (), {"norm": "ortho", "workers": -1}),
        ("ifft2", ((256, 400),), {"norm": "forward"}),
        ("fftn", (), {}),
        ("ifftn", (), {"axes": (0,)}),
    ],
)
def test_the_scipy_back_end_takes_complex64_transforms(name, arguments, options):
    transform, before = getattr(scipy.fft, name), BLOCK.copy()
    with scipy.fft.set_backend(dsp.scipy_backend, only=True):
        ours = transform(BLOCK, *arguments, **options)
    assert ours.dtype == np.complex64
    assert error_db(ours, transform(before.astype(complex), *arguments, **options)) < -125
    assert np.array_equal(BLOCK, before)


@pytest.mark.parametrize(
    "call",
    [
        lambda: scipy.fft.fft(BLOCK.astype(complex)),
        lambda: scipy.fft.rfft(BLOCK.real),
        lambda: scipy.fft.fft(BLOCK, 257),
        lambda: scipy.fft.fft(BLOCK[0]),
        lambda: scipy.fft.fft([1, 2, 3]),
        lambda: scipy.fft.fft2(BLOCK, s=(-1, -1), axes=(0, 1)),
        lambda: scipy.fft.dct(BLOCK),
    ],
)
def test_and_hands_the_rest_back(call):
    with scipy.fft.set_backend(dsp.scipy_backend):
        handed_back = call()
    assert np.array_equal(handed_back, call())


def test_mistakes_get_scipys_own_errors():
    with scipy.fft.set_backend(dsp.scipy_backend), pytest.raises(ValueError, match="Invalid norm"):
        scipy.fft.fft(BLOCK, norm="none")


def test_pulse_compression_is_a_correlation(backend):
    echoes, acquisition, _ = small_scene()
    radar = acquisition.radar
    replica = np.exp(1j * np.pi * radar.chirp_rate * (np.arange(64) / radar.sample_rate - radar.pulse_length / 2) ** 2)
    truth = scipy.signal.correlate(echoes, replica[None])[:, 63:] / 64
    assert error_db(dsp.pulse_compress(echoes, radar, backend=backend), truth) < -110
    assert error_db(dsp.pulse_compress(echoes.T, replica, axis=0, backend=backend), truth.T) < -110
    with pytest.raises(gpusar.InputError, match="replica"):
        dsp.pulse_compress(echoes, 0 * replica)


class Foreign:
    """The least that DLPack and the array API ask of an array."""

    def __init__(self, array):
        self._array, self.shape = array, array.shape

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

    def __array_namespace__(self):
        return Foreign

    def __getitem__(self, index):
        return Foreign(self._array[index])

    @staticmethod
    def from_dlpack(array):
        return Foreign(np.from_dlpack(array))


@pytest.mark.parametrize("library", ["any", "torch"])
def test_dlpack_arrays_come_back_as_their_own_kind(library):
    wrap = Foreign if library == "any" else pytest.importorskip("torch").from_numpy
    echoes, acquisition, _ = small_scene()

    def streamed(pulses):
        stream = gpusar.Stream(acquisition, 211)
        return (stream.push(pulses) + stream.flush())[0].data

    for operation in (
        dsp.fft2,
        streamed,
        lambda x: dsp.czt(x, 9),
        lambda x: dsp.multilook(x, (2, 2)),
        lambda x: dsp.pulse_compress(x, acquisition.radar),
        lambda x: gpusar.focus(x, acquisition).data,
    ):
        result = operation(wrap(echoes))
        assert type(result) is type(wrap(echoes))
        assert np.array_equal(np.from_dlpack(result), operation(echoes))
