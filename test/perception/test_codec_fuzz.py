"""Whatever a packet holds, it is refused or gives bounded features of the right shape."""

import tracemalloc
import zlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros.errors import PacketError
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.perception.codec import LIMIT_RMS, max_payload_bytes, pack, unpack
from prbi_ros.perception.packet import FeatureMap, FeatureSpec

SPEC = FeatureSpec("fuzzed", channels=8, cells=64, cell_m=1.0)
RNG = np.random.default_rng(0)
COVERAGE = Coverage(Grid(0.0, 0.0, 0.0, 1.0, 64), RNG.random((64, 64)) < 0.1)
GOOD = pack(FeatureMap(RNG.normal(size=(8, 64, 64)), COVERAGE, np.eye(4), 0.0), SPEC, "a", 0, 0)
UINT32 = st.integers(0, 2**32 - 1)


def mutations(original):
    """Bytes with a few stretches overwritten, cut out or put in."""
    edit = st.tuples(st.integers(0, len(original)), st.integers(0, 8), st.binary(max_size=8))

    def edited(edits):
        data = bytearray(original)
        for start, length, new in edits:
            data[start : start + length] = new
        return bytes(data)

    return st.lists(edit, max_size=4).map(edited)


def pose_with(position):
    pose = np.eye(4)
    pose[:3, 3] = position
    return pose


LEVELS = zlib.decompress(GOOD.payload)
FIELDS = {
    "payload": st.binary() | mutations(GOOD.payload) | mutations(LEVELS).map(zlib.compress),
    "coverage": st.binary() | mutations(GOOD.coverage),
    "step": st.floats() | st.floats(0, 5),
    "channels": UINT32,
    "ground_z": st.floats(),
    "encoding": st.binary().map(lambda raw: raw.decode("latin-1")),
    "grid": st.builds(Grid, *[st.just(0.0) | st.floats()] * 3, st.just(1.0), st.just(64) | UINT32),
    "map_from_lidar": st.tuples(*[st.just(0.0) | st.floats()] * 3).map(pose_with),
}


@pytest.mark.parametrize("field", FIELDS)
@settings(max_examples=200)
@given(data=st.data())
def test_any_value_of_a_field_is_refused_or_harmless(field, data):
    try:
        features = unpack(replace(GOOD, **{field: data.draw(FIELDS[field])}), SPEC)
    except PacketError as error:
        assert len(str(error)) < 1000 and str(error).isprintable()
        return
    assert features.values.shape == (8, 64, 64)
    assert (np.abs(features.values) <= LIMIT_RMS).all()
    assert not features.values[:, ~features.coverage.mask].any()
    assert np.isfinite([*features.map_from_lidar.ravel(), features.ground_z]).all()


def test_a_payload_that_inflates_without_bound_is_never_inflated():
    bomb = replace(GOOD, payload=zlib.compress(bytes(15_000_000)))
    assert len(bomb.payload) <= max_payload_bytes(SPEC)
    tracemalloc.start()
    try:
        with pytest.raises(PacketError, match="payload"):
            unpack(bomb, SPEC)
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()
