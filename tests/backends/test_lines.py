import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

from gpusar.backends import select
from gpusar.backends.lines import Multiply, Transform, along, fast_length
from gpusar.diagnostics.operations import noise
from gpusar.model.arrays import to_numpy
from gpusar.quality import error_db


@given(st.integers(1, 100_000))
def test_fast_length_is_scipys(least):
    assert fast_length(least) == scipy.fft.next_fast_len(least, real=True)


@given(st.integers(1, 70_000), st.integers(1, 19), st.sampled_from([0, 1]), st.sampled_from(list(Transform)))
def test_numba_transform_is_a_dft(least, lines, axis, direction):
    length = fast_length(least)
    block = noise(np.random.default_rng(least), *(lines, least)[:: 1 if axis else -1])
    result = select("numba").pipeline(block.shape, [along(axis, length, direction)])(block)
    exact = block.astype(complex)
    forward = direction is Transform.FORWARD
    truth = np.fft.fft(exact, length, axis) if forward else np.fft.ifft(exact, length, axis) * length
    assert error_db(result, truth) < -125


def test_phases_of_ten_million_turns_stay_exact(backend):
    by_line, by_sample = np.linspace(1e3, 1.1e3, 9), np.linspace(-1e4, 1e4, 41) + 0.123
    ones = backend.asarray(np.ones((9, 41)))
    result = backend.pipeline((9, 41), [along(1, 41, Multiply([(by_line, by_sample)]))])(ones)
    assert error_db(to_numpy(result), np.exp(2j * np.pi * np.outer(by_line, by_sample))) < -105


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_do_not_change_a_bit(threads):
    block = noise(np.random.default_rng(0), 1501, 1303)
    stages = [along(0, 1536, Transform.FORWARD), along(1, 1350, Transform.INVERSE)]
    one, many = (select("numba", threads=count).pipeline(block.shape, stages)(block) for count in (1, threads))
    assert np.array_equal(one, many)


def test_a_result_is_recycled_only_once_no_view_of_it_is_left():
    select("numba").release()
    run = select("numba").pipeline((1024, 1024), [along(1, 1024)])
    view = run(np.ones((1024, 1024), np.complex64))[5:].real
    addresses = {run(np.zeros((1024, 1024), np.complex64)).ctypes.data for _ in range(5)}
    assert len(addresses) == 1
    assert view.min() == 1
