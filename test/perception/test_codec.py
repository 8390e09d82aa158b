import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.perception.codec import LIMIT_RMS, STEP_RMS, max_payload_bytes, pack, unpack
from prbi_ros.perception.packet import FeatureMap, FeatureSpec

SPEC = FeatureSpec("test", channels=8, cells=64, cell_m=1.0)


def random_map(seed, covered, spread):
    rng = np.random.default_rng(seed)
    coverage = Coverage(Grid(0, 0, 0, 1.0, 64), rng.random((64, 64)) < covered)
    return FeatureMap(rng.normal(0, spread, (8, 64, 64)).astype("f4"), coverage, np.eye(4), -1.8)


@given(st.builds(random_map, st.integers(0, 999), st.floats(0, 1), st.floats(0, 50)))
def test_any_map_fits_the_limit_and_comes_back_within_half_a_step(features):
    packet = pack(features, SPEC, "a", 1, 2)
    back = unpack(packet, SPEC)
    expected = features.values.clip(-LIMIT_RMS, LIMIT_RMS) * features.coverage.mask
    assert len(packet.payload) <= max_payload_bytes(SPEC)
    assert np.array_equal(back.coverage.mask, features.coverage.mask)
    assert np.abs(back.values - expected).max() <= packet.step / 2 + 1e-5


def test_honest_features_cross_at_the_finest_step(encoded_scene):
    _, packets = encoded_scene[0]
    assert [packet.step for packet in packets.values()] == pytest.approx([STEP_RMS] * 5)
