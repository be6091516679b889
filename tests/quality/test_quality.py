import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpusar
from gpusar import quality
from gpusar.model import PixelGrid


def sinc_image(row, column, oversampling, carrier=0.0):
    rows, columns = np.indices((200, 200))
    data = np.sinc((rows - row) / oversampling) * np.sinc((columns - column) / 1.3)
    return gpusar.Image(
        data=3 * data * np.exp(0.7j + 2j * np.pi * carrier * (rows - row)), grid=PixelGrid(shape=(200, 200))
    )


@settings(max_examples=8)
@given(st.floats(95, 105), st.floats(95, 105), st.floats(1.15, 4), st.floats(-0.45, 0.45))
def test_a_sinc_has_its_textbook_figures(row, column, oversampling, carrier):
    response = quality.point_response(sinc_image(row, column, oversampling, carrier))
    assert (response.row, response.column) == pytest.approx((row, column), abs=2e-3)
    assert (response.amplitude, response.phase) == pytest.approx((3, 0.7), abs=5e-3)
    assert response.azimuth.width == pytest.approx(0.8859 * oversampling, rel=2e-3)
    assert (response.range.pslr_db, response.range.islr_db) == pytest.approx((-13.26, -10.22), abs=0.03)


def test_entropy_and_error():
    assert quality.entropy(np.ones((4, 8))) == pytest.approx(np.log(32))
    assert quality.entropy(np.eye(1, 9)) == 0
    assert quality.error_db(np.full(5, 1.01), np.ones(5)) == pytest.approx(-40)


def test_what_cannot_be_measured():
    image = sinc_image(100, 100, 2)
    with pytest.raises(gpusar.InputError, match="outside the image"):
        quality.point_response(image, 500, 3)
    with pytest.raises(gpusar.InputError, match="all zero"):
        quality.entropy(np.zeros(3))
    with pytest.raises(gpusar.InputError, match="must agree"):
        quality.error_db(np.ones(3), np.ones(4))
