import json
import tarfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusar
from tests.support.files import write_scene

TYPES = {"cf32_le": "<f4", "cf64_be": ">f8", "ci16_le": "<i2", "ci32_be": ">i4", "ci8": "i1", "cu8": "u1"}


def record(folder, datatype, values, header=0, **facts):
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": 50e6, **facts},
        "captures": [{"core:header_bytes": header}],
    }
    (folder / "pass.sigmf-meta").write_text(json.dumps(meta))
    (folder / "pass.sigmf-data").write_bytes(
        bytes(header) + values.tobytes() + bytes(facts.get("core:trailing_bytes", 0))
    )
    with tarfile.open(folder / "pass.sigmf", "w") as archive:
        for name in ("pass.sigmf-data", "pass.sigmf-meta"):
            archive.add(folder / name, f"pass/{name}")


@given(
    st.sampled_from(list(TYPES)),
    st.sampled_from(["sigmf", "sigmf-meta", "sigmf-data"]),
    st.integers(0, 9),
    st.integers(0, 5),
)
def test_every_type_and_name(tmp_path, datatype, suffix, header, trailer):
    values, offset = np.random.default_rng(header).integers(-99, 99, (7, 5, 2)), 128 * ("u" in datatype)
    record(tmp_path, datatype, (values + offset).astype(TYPES[datatype]), header, **{"core:trailing_bytes": trailer})
    echoes, _ = gpusar.io.read(write_scene(tmp_path, file=f"pass.{suffix}", samples=5, sample_offset=offset))
    assert np.array_equal(echoes, values @ [1, 1j])


@pytest.mark.parametrize(
    ("facts", "keys", "cause"),
    [
        ({"core:sample_rate": 1e6}, {"samples": 5}, "sampled at"),
        ({"core:num_channels": 2}, {"samples": 5}, "several channels"),
        ({}, {}, "give samples"),
    ],
)
def test_refusals(tmp_path, facts, keys, cause):
    record(tmp_path, "ci8", np.zeros((7, 5, 2), np.int8), **facts)
    with pytest.raises(gpusar.InputError, match=cause):
        gpusar.io.read(write_scene(tmp_path, file="pass.sigmf-meta", **keys))
