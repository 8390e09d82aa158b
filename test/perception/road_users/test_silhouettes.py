import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.geometry.poses import rotate_xy
from prbi_ros.perception.road_users.silhouettes import ACROSS, DEPTHS, ROWS, silhouettes

EYE_M = 2.0
BEFORE, ON, BEHIND = range(DEPTHS)


def marks_of(points, bearing=0.0, reach_m=20.0):
    """Look at a person. The points are given as if it stood on the x axis."""
    points = np.reshape(points, (-1, 3)).astype(float)
    returns = np.column_stack([rotate_xy(points[:, :2], bearing), points[:, 2]]).T.astype("f4")
    box = [*rotate_xy(np.array([reach_m, 0]), bearing), 0.85, 0.6, 0.6, 1.7, bearing]
    return np.argwhere(silhouettes(returns, EYE_M, np.array([box]))[0]).tolist()


@given(st.floats(-7, 7), st.floats(3, 60), st.integers(0, 3), st.integers(0, ACROSS - 1))
def test_a_ray_marks_where_it_crosses_the_window_and_how_far_it_got(bearing, reach_m, row, column):
    left_m, up_m = (column + 0.5 - ACROSS / 2) * 2.6 / ACROSS, 0.1 + (row + 0.5) * 2.98 / ROWS
    ray = np.array([reach_m, left_m, up_m - EYE_M])
    for depth, share in ((BEFORE, 0.5), (ON, 1), (BEHIND, 1.5)):
        assert marks_of((0, 0, EYE_M) + share * ray, bearing, reach_m) == [[depth, row, column]]


@pytest.mark.parametrize(
    "point",
    [(20, 1.4, 1), (20, 0, 3.2), (10, 0, 0), (-20, 0, 1), (0, 0, 1)],
    ids=["beside", "over", "the road before it", "the other way", "at the sensor"],
)
def test_a_ray_that_misses_the_window_marks_nothing(point):
    assert marks_of(point) == []


def test_a_box_around_the_sensor_no_box_and_no_ray_are_no_error():
    assert marks_of([(1, 0, 1)], reach_m=0.0) != []
    assert marks_of([]) == []
    nothing = silhouettes(np.ones((3, 5), "f4"), EYE_M, np.empty((0, 7)))
    assert nothing.shape == (0, DEPTHS, ROWS, ACROSS)
