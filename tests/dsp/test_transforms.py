import numpy as np
import pytest
import scipy.fft
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import gpusar
from gpusar import dsp
from gpusar.diagnostics.operations import noise
from gpusar.quality import error_db

shapes = st.lists(st.integers(1, 40), min_size=1, max_size=3)


def signal(*shape):
    return noise(np.random.default_rng(sum(shape)), *shape)


@given(shapes, st.integers(0, 2), st.none() | st.integers(1, 90), st.sampled_from([None, "ortho", "forward"]))
def test_fft_is_scipys(shape, axis, length, norm):
    x, axis = signal(*shape), axis % len(shape)
    for name in ("fft", "ifft"):
        assert (
            error_db(getattr(dsp, name)(x, length, axis, norm), getattr(scipy.fft, name)(x, length, axis, norm)) < -110
        )


@given(shapes, st.integers(0, 2), st.integers(1, 3000), st.floats(-0.5, 0.5), st.floats(-0.5, 0.5))
def test_czt_is_scipys(shape, axis, count, step, start):
    x, axis = signal(*shape), axis % len(shape)
    arguments = count, np.exp(2j * np.pi * step), np.exp(2j * np.pi * start)
    truth = scipy.signal.czt(x.astype(complex), *arguments, axis=axis)
    assert np.abs(dsp.czt(x, *arguments, axis=axis) - truth).max() < 2e-5 * np.sqrt(x.shape[axis])


@given(shapes, st.integers(0, 2), st.integers(1, 9))
def test_fold_fft_is_a_decimated_fft(shape, axis, folds):
    x, axis = signal(*shape), axis % len(shape)
    whole = np.fft.fft(x.astype(complex), -(-x.shape[axis] // folds) * folds, axis)
    assert error_db(dsp.fold_fft(x, folds, axis=axis), whole.take(range(0, whole.shape[axis], folds), axis)) < -100


def test_on_every_back_end(backend):
    x, steps = signal(5, 1009), np.exp(-1j * np.linspace(1e-3, 5e-3, 5))
    rows = [scipy.signal.czt(row.astype(complex), 700, step, 1j) for row, step in zip(x, steps, strict=True)]
    assert error_db(dsp.czt(x, 700, steps, 1j, backend=backend), np.array(rows)) < -100
    assert error_db(dsp.czt(x.T, 700, steps, 1j, axis=0, backend=backend), np.array(rows).T) < -100
    assert error_db(dsp.czt(x, backend=backend), np.fft.fft(x)) < -100
    spiral = 50, 0.9999 * steps[0], 1.001
    assert error_db(dsp.czt(x[:, :60], *spiral, backend=backend), scipy.signal.czt(x[:, :60], *spiral)) < -100
    assert error_db(dsp.fold_fft(x.T, 4, axis=0, backend=backend), np.fft.fft(x, 1012).T[::4]) < -100
    assert error_db(dsp.ifft2(dsp.fft2(x, backend=backend), backend=backend), x) < -100


@pytest.mark.parametrize(("pulses", "decimation"), [(256, 1), (301, 1), (400, 4)])
def test_keystone_rescales_slow_time(backend, pulses, decimation):
    frequencies = np.linspace(200e6, 400e6, 9)

    def history(time):
        return np.exp(-((time / 25) ** 2) + 2j * np.pi * 0.03 * time * frequencies / 400e6)

    result = dsp.keystone(
        history(np.arange(pulses)[:, None] - pulses // 2), frequencies, decimation=decimation, backend=backend
    )
    count = pulses // decimation
    assert error_db(result, history((np.arange(count)[:, None] - count // 2) * decimation * 400e6 / frequencies)) < -100


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dsp.fft(np.ones(0)), "empty"),
        (lambda: dsp.fft(np.ones(3), axis=2), "axis"),
        (lambda: dsp.czt(np.ones((3, 8)), 4, np.ones(2)), "one for each line"),
        (lambda: dsp.czt(np.ones(8), 4, 0), "not zero"),
        (lambda: dsp.czt(np.ones(800), 4, 0.9), "float32"),
        (lambda: dsp.fold_fft(np.ones(8), 0), "folds"),
        (lambda: dsp.keystone(np.ones((8, 2)), [-1.0, 1]), "carrier included"),
        (lambda: dsp.multilook(np.ones((2, 2), complex), (3, 1)), "exceeds"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(gpusar.InputError, match=cause):
        call()


def test_windows_are_scipys():
    assert np.allclose(dsp.window("taylor", 64), scipy.signal.windows.taylor(64, 5, 35, norm=False), atol=0.01)
