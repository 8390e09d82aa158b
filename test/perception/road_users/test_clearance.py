"""The cells in which a sender saw that no car stands."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import ModelConfig, load_model
from prbi_ros.geometry.poses import pose_from_euler, rotate_xy
from prbi_ros.perception.footprints import footprints
from prbi_ros.perception.road_users.clearance import clear_cells
from prbi_ros.perception.road_users.pillars import CELLS, pillars_of

BEARINGS, DIPS = np.radians(np.mgrid[0.1:360:0.3, 0.7:25:0.4]).reshape(2, -1)
RAYS = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS), -np.tan(DIPS)])
NOTHING = np.zeros((CELLS, CELLS), bool)


def swept(blocks, eye_m=1.8):
    """Return the cloud and pose of a LiDAR over a level road, among (x, y, l, w, h, yaw) blocks."""
    reach = eye_m / np.tan(DIPS)
    for x, y, length, width, height, yaw in blocks:
        eye = np.append(rotate_xy(-np.array([x, y], float), -yaw), eye_m - height / 2)
        rays = np.column_stack([rotate_xy(RAYS[:, :2], -yaw), RAYS[:, 2]]) + 1e-12
        faces = [(side * np.array([length, width, height]) / 2 - eye) / rays for side in (-1, 1)]
        enters, leaves = np.minimum(*faces).max(axis=1), np.maximum(*faces).min(axis=1)
        reach = np.where((enters > 0) & (enters < leaves), np.minimum(enters, reach), reach)
    return RAYS * reach[:, None], pose_from_euler(0, 0, eye_m)


def clear_at(blocks, x, y):
    return clear_cells(pillars_of(*swept(blocks)), NOTHING)[y + CELLS // 2, x + CELLS // 2]


def test_a_row_of_posts_ends_the_coverage_but_hides_no_car():
    posts = [(8, y, 0.08, 0.08, 1.0, 0) for y in np.arange(-3, 3, 0.5)]
    coverage = load_model(ModelConfig(path="road-users-1")).encode(*swept(posts)).coverage
    behind = slice(CELLS // 2 - 4, CELLS // 2 + 4), slice(CELLS // 2 + 30, CELLS // 2 + 46)
    assert coverage.mask[behind].mean() < 0.5 and coverage.clear[behind].mean() > 0.9


def test_a_place_is_clear_behind_a_low_wall_only_where_rays_come_down_again():
    assert clear_at([], 14, 0) and clear_at([], 40, 0)
    low, high = ([(12, 0, 0.3, 10, height, 0)] for height in (1.3, 2.0))
    assert not clear_at(low, 14, 0) and clear_at(low, 42, 0)
    assert not clear_at(high, 14, 0) and not clear_at(high, 42, 0)


def test_nothing_is_clear_far_from_any_return_of_the_ground():
    cloud, pose = swept([])
    away_m = np.hypot(*cloud[:, :2].T)
    clear = clear_cells(pillars_of(cloud[(away_m < 15) | (away_m > 40)], pose), NOTHING)
    assert clear[CELLS // 2, CELLS // 2 + np.array([8, 28, 42])].tolist() == [True, False, True]


def test_nothing_is_clear_near_returns_from_under_the_fitted_ground():
    pillars = pillars_of(*swept([]))
    sunk = replace(pillars, returns=np.hstack([pillars.returns, np.float32([[30], [0], [-0.8]])]))
    places = CELLS // 2, CELLS // 2 + np.array([10, 24, 38])
    assert clear_cells(pillars, NOTHING)[places].all()
    assert clear_cells(sunk, NOTHING)[places].tolist() == [True, False, False]


def test_a_cell_that_is_taken_costs_its_whole_block():
    pillars, taken = pillars_of(*swept([])), NOTHING.copy()
    taken[70, 81] = True
    lost = clear_cells(pillars, NOTHING) ^ clear_cells(pillars, taken)
    assert np.argwhere(lost).tolist() == [[70, 80], [70, 81], [71, 80], [71, 81]]


def test_an_empty_cloud_clears_nothing():
    assert not clear_cells(pillars_of(np.empty((0, 3)), np.eye(4)), NOTHING).any()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(7, 55), st.floats(-3.2, 3.2), st.floats(-3.2, 3.2), st.floats(1.2, 6))
def test_the_middle_of_a_car_is_never_clear_though_it_returns_nothing(away_m, bearing, yaw, eye_m):
    x, y = away_m * np.cos(bearing), away_m * np.sin(bearing)
    cloud, pose = swept([(x, y, 4.4, 1.8, 1.4, yaw)], eye_m)
    clear = clear_cells(pillars_of(cloud[cloud[:, 2] < 0.01 - eye_m], pose), NOTHING)
    middle = footprints(np.array([[x, y, 0.7, 2.2, 0.1, 1.4, yaw]]), CELLS, 1.0)
    assert clear.sum() > 1000 and not (clear & middle).any()


@given(away_m=st.floats(2.4, 8), yaw=st.floats(0, 6.28))
@settings(max_examples=10, deadline=None)
def test_nothing_is_in_sight_behind_a_bus_alongside_though_a_house_shows_over_it(away_m, yaw):
    bus = (*rotate_xy(np.array([0, away_m]), yaw), 12, 2.5, 3.2, yaw)
    points, pose = swept([bus])
    house = np.column_stack(
        [rotate_xy(np.mgrid[-15:15:0.1, 30:31].reshape(2, -1).T, yaw), [1.2] * 300]
    )
    pillars = pillars_of(np.vstack([points, house]), pose)
    behind, beside = (
        pillars.grid.to_cells(rotate_xy(np.mgrid[-4:5, y : y + 8].reshape(2, -1).T, yaw)).astype(
            int
        )
        for y in (12, -20)
    )
    assert not pillars.in_sight[behind[:, 1], behind[:, 0]].any()
    assert pillars.in_sight[beside[:, 1], beside[:, 0]].all()
