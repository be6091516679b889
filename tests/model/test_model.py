import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusar
from tests.support.scenes import small_acquisition


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"carrier_frequency": 5.3}, "GHz"),
        ({"sample_rate": 1e6}, "exceeds sample_rate"),
        ({"pulse_length": 41.75}, "seconds"),
        ({"chirp_rate": 0}, "Hz/s"),
        ({"prf": -1}, "above 0"),
        ({"prf": "100"}, "without quotes"),
        ({"prf": float("nan")}, "finite"),
    ],
)
def test_impossible_radars(change, cause):
    with pytest.raises(gpusar.InputError, match=cause) as caught:
        dataclasses.replace(small_acquisition().radar, **change)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"doppler_centroid": 700}, "beyond 2"),
        ({"beamwidth": 30}, "radians"),
        ({"altitude": -1}, "altitude"),
        ({"positions": np.ones((5, 2))}, r"\[pulse, 3\]"),
        ({"positions": [[0, 0, 0], [1, np.nan, 0]]}, "row 1"),
        ({"range_compressed": "no"}, "true or false"),
    ],
)
def test_impossible_acquisitions(change, cause):
    with pytest.raises(gpusar.InputError, match=cause):
        small_acquisition(**change)


def test_an_acquisition_is_a_frozen_value():
    track = np.zeros((4, 3))
    one, other = small_acquisition(positions=track), small_acquisition(positions=track)
    track[0] = 1
    assert one == other != small_acquisition(positions=track)
    assert hash(one) == hash(other)
    with pytest.raises(dataclasses.FrozenInstanceError):
        one.velocity = 1


@given(st.floats(-50, 500), st.floats(0, 500), st.sampled_from([0.0, 900.0]))
def test_grids_invert(row, column, altitude):
    slant = gpusar.SlantGrid(
        shape=(9, 9), first_along_track=-3, along_track_spacing=0.4, first_range=8e5, range_spacing=4
    )
    ground = gpusar.GroundGrid(shape=(9, 9), first_x=-3, x_spacing=0.4, first_y=70, y_spacing=2, altitude=altitude)
    for grid in (slant, ground):
        rows, columns = grid.to_pixel(*grid.from_pixel([row, 0], column))
        assert rows == pytest.approx([row, 0], abs=1e-7)
        assert columns == pytest.approx([column] * 2, abs=1e-7)
