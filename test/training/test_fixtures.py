from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros.sources.builtin.lidar import NOBODY, Lidar, scan
from prbi_ros.sources.builtin.props import moved
from prbi_ros.training.road_users.fixtures import fixture, marker


@pytest.mark.parametrize("make", [marker, fixture])
@settings(max_examples=100, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_each_is_solid_stands_at_the_origin_and_shows_in_a_sweep(make, seed):
    prisms = make(Random(seed))
    assert all(p.length > 0 and p.width > 0 and 0 <= p.bottom < p.top for p in prisms)
    near = np.array(moved(prisms, 8, 0, 0))
    lidar = Lidar(rings=64, columns=1800, field_deg=90)
    points, owners = scan(lidar, near, np.zeros(len(near), int), np.random.default_rng(0))
    assert np.hypot(*(points[owners != NOBODY, :2] - (8, 0)).T).min() < 2.5
