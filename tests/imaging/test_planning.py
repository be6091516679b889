import numpy as np
import pytest

import gpusar
from gpusar.quality import error_db
from tests.support.scenes import small_acquisition, small_scene


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("where", [(0, 0), (306, 210), (100, 7)])
@pytest.mark.parametrize("edges", ["full", "valid"])
@pytest.mark.parametrize("backend", ["numpy", "numba"])
def test_a_non_finite_sample_is_named(value, where, edges, backend):
    echoes, acquisition, _ = small_scene()
    echoes[where] = value
    with pytest.raises(gpusar.InputError, match=rf"NaN or infinite.*\({where[0]}, {where[1]}\)"):
        gpusar.focus(echoes, acquisition, backend=backend, edges=edges)


@pytest.mark.parametrize(
    ("echoes", "options", "cause"),
    [
        (np.ones((8, 8)), {}, "real-valued"),
        (np.ones((0, 8), complex), {}, "empty"),
        (np.ones(8, complex), {}, "2-D"),
        (np.ones((8, 8), complex), {"edges": "vaild"}, "Did you mean 'valid'"),
        (np.ones((8, 8), complex), {"algorithm": "chirp_scaling"}, "Did you mean 'chirp-scaling'"),
        (np.ones((8, 8), complex), {"window": "hann"}, "Unknown window"),
        (np.ones((8, 8), complex), {"pulse_gain": np.ones(7)}, "7 values for 8 pulses"),
        (np.ones((8, 99), complex), {"edges": "valid", "algorithm": "chirp-scaling"}, "an aperture takes"),
        (np.ones((300, 8), complex), {"edges": "valid"}, "whole pulse"),
    ],
)
def test_bad_requests(echoes, options, cause):
    with pytest.raises(gpusar.InputError, match=cause):
        gpusar.focus(echoes, small_acquisition(), backend="numpy", **options)


def test_a_job_too_large_is_refused_at_once():
    with pytest.raises(gpusar.MemoryLimitError, match="GiB"):
        gpusar.plan(small_acquisition(), (10**7, 10**6), backend="numba")


def test_a_plan_is_for_one_shape_and_its_images_are_its_callers():
    echoes, acquisition, _ = small_scene()
    plan = gpusar.plan(acquisition, echoes.shape, backend="numba")
    first = plan(echoes)
    assert error_db(plan(2 * echoes).data, 2 * first.data) < -120
    with pytest.raises(gpusar.InputError, match="plan again"):
        plan(echoes[1:])


@pytest.mark.parametrize(
    "change", [np.asfortranarray, lambda x: x.astype(">c16"), lambda x: np.repeat(x, 2, 1)[:, ::2]]
)
def test_memory_layout_does_not_matter(change):
    echoes, acquisition, _ = small_scene()
    images = [gpusar.focus(each, acquisition, backend="numba") for each in (echoes, change(echoes))]
    assert np.array_equal(images[0].data, images[1].data)


def test_integer_samples_with_gain(backend):
    random, acquisition = np.random.default_rng(0), small_acquisition()
    samples, gain = random.integers(-99, 99, (160, 90, 2), np.int8), random.uniform(1, 2, 160)
    plain = gpusar.focus((samples[..., 0] + 1j * samples[..., 1]) * gain[:, None], acquisition, backend="numpy")
    assert error_db(gpusar.focus(samples, acquisition, backend=backend, pulse_gain=gain), plain) < -100
