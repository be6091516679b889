import numpy as np
import pytest

from gpusar import simulate
from gpusar.quality import error_db
from tests.support.reference import LIGHT
from tests.support.scenes import small_acquisition


def test_an_echo_follows_the_conventions():
    acquisition = small_acquisition(0, beamwidth=None)
    radar, closest = acquisition.radar, 1000 + 9.5 * acquisition.radar.range_spacing
    echo = simulate.point_echoes(acquisition, (1, 99), simulate.Scatterers.at(acquisition, 0, closest, amplitude=2j))[0]
    assert np.array_equal(np.flatnonzero(echo), np.arange(10, 74))
    time = (np.arange(10, 74) - 9.5 - 32) / radar.sample_rate
    phase = np.pi * radar.chirp_rate * time**2 - 4 * np.pi * closest * radar.carrier_frequency / LIGHT
    assert error_db(echo[10:74], 2j * np.exp(1j * phase)) < -120


@pytest.mark.parametrize(("compressed", "limit"), [(False, -30), (True, -45)])
def test_ground_echoes_are_point_echoes(compressed, limit):
    acquisition = small_acquisition(range_compressed=compressed, altitude=500)
    ground = simulate.speckled_ground(acquisition, (100, 250), (950, 1300), 40, terrain=lambda x, y: x / 20)
    options = {"receiver": (0.3, 1, 0.5), "pattern": lambda sine: np.maximum(0, 1 - (sine / 0.2) ** 2)}
    fast, exact = (
        f(acquisition, (200, 128), ground, **options) for f in (simulate.ground_echoes, simulate.point_echoes)
    )
    assert error_db(fast, exact) < limit
