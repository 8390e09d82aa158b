import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.perception.patches import PATCH_M, lowest_in, lowest_points
from prbi_ros.perception.plane import USUAL_MOUNTING_M, fit_road

HALF_M = 20.0
X, Y = (np.mgrid[:20, :20].reshape(2, -1) + 0.5) * PATCH_M - HALF_M
"""One point in the middle of each patch."""


def kinds(x, y, height, is_wide=False):
    """Name each point: ground, bare, cluttered, or left out."""
    lowest, bare, ground = lowest_points(x, y, height, HALF_M, is_wide)
    names = np.full(len(x), "left out", object)
    names[lowest] = np.where(ground, "ground", np.where(bare, "bare", "cluttered"))
    return names


@given(seed=st.integers(0, 1000), count=st.integers(0, 300))
def test_each_patch_gives_the_lowest_of_its_points(seed, count):
    points = np.random.default_rng(seed).uniform(-6, 6, (3, count)).astype(np.float32)
    points[0, :3] = [np.nan, np.inf, -np.inf][:count]
    lowest, chosen, patches = lowest_in(points, 2.0, 4)
    for patch, (row, column) in enumerate(np.ndindex(4, 4)):
        inside = (np.floor(points[:2].T / 2) + 2 == (column, row)).all(axis=1)
        assert np.array_equal(patches == patch, inside)
        assert lowest[patch] == points[2, inside].min(initial=np.inf)
        assert not inside.any() or points[2, chosen[patch]] == lowest[patch]


@given(bearing=st.floats(-np.pi, np.pi))
def test_a_ramp_is_ground_whichever_way_it_rises(bearing):
    height = 0.12 * np.maximum(X * np.cos(bearing) + Y * np.sin(bearing), 0)
    assert set(kinds(X, Y, height)) == {"ground"}


def test_a_roof_is_no_ground_beside_the_road_or_beyond_a_shadow():
    roof = (np.abs(X - 10) < 2) & (np.abs(Y) < 2)
    assert set(kinds(X, Y, 1.5 * roof)[roof]) == {"cluttered"}
    seen = roof | (X < 0)
    assert set(kinds(X[seen], Y[seen], 1.5 * roof[seen])[roof[seen]]) == {"bare"}


def test_an_obstacle_clutters_its_patch_and_a_branch_above_does_not():
    x, y, height = np.r_[X, X[:2]], np.r_[Y, Y[:2]], np.r_[0 * X, 1.0, 3.0]
    assert list(kinds(x, y, height)[:2]) == ["cluttered", "ground"]


@pytest.mark.parametrize("is_wide", [False, True])
def test_a_reflection_under_the_road_is_left_out_and_spoils_no_neighbour(is_wide):
    names = kinds(X, Y, -2.0 * (np.arange(len(X)) == 210), is_wide)
    assert names[210] == "left out" and set(np.delete(names, 210)) == {"ground"}
    (lone,) = kinds(X[:1], Y[:1], np.array([-2.0]), is_wide)
    assert (lone == "left out") == is_wide


@given(plane=st.tuples(st.floats(-3, 0), st.floats(-0.05, 0.05), st.floats(-0.05, 0.05)))
def test_the_road_is_found_under_the_traffic(plane):
    x, y = (np.mgrid[:20, :20].reshape(2, -1) - 9.5) * 2.5
    roofs = 1.5 * (np.random.default_rng(0).random(len(x)) < 0.3)
    z = plane[0] + plane[1] * x + plane[2] * y + roofs
    assert fit_road(x, y, z) == pytest.approx(plane, abs=1e-3)


def test_too_few_points_give_the_usual_road():
    assert fit_road(*np.zeros((3, 0))) == fit_road(*np.zeros((3, 9))) == (-USUAL_MOUNTING_M, 0, 0)
