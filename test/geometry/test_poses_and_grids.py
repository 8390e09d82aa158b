import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import (
    invert,
    pose_from_euler,
    pose_from_quaternion,
    quaternion_of,
    transform_points,
)

coordinates, angles = st.floats(-6e6, 6e6), st.floats(-3.1, 3.1)
poses = st.builds(pose_from_euler, coordinates, coordinates, st.floats(-99, 99), *[angles] * 3)


@given(poses)
def test_the_inverse_brings_points_back(pose):
    points = np.array([[1.0, 2, 3], [-30, 4, 0]], np.float32)
    back = transform_points(invert(pose), transform_points(pose, points))
    assert back == pytest.approx(points, abs=1e-6)


@given(poses)
def test_a_pose_survives_its_quaternion(pose):
    assert pose_from_quaternion(pose[:3, 3], quaternion_of(pose)) == pytest.approx(pose, abs=1e-9)


def test_a_left_turn_takes_forward_to_left():
    boxes = Boxes.of([[10, 0, 0, 4, 2, 1.5, 0]], velocities=[[3, 0]])
    turned = boxes.transformed(pose_from_euler(1, 0, yaw=np.pi / 2))
    assert turned.values[0] == pytest.approx([1, 10, 0, 4, 2, 1.5, np.pi / 2])
    assert turned.velocities[0] == pytest.approx([0, 3])


def test_the_ego_and_cars_out_of_range_are_dropped():
    boxes = Boxes.of([[x, 0, 0, 4, 2, 1.5, 0] for x in (100.5, 110, 140)], ids=[0, 1, 2])
    assert boxes.around_ego(pose_from_euler(100, 0), 32).ids.tolist() == [1]


@given(coordinates, coordinates, angles)
def test_cells_and_map_points_convert_both_ways(x, y, yaw):
    grid, cells = Grid(x, y, yaw, 0.5, 8), np.array([[0.0, 0], [2.5, 7.25]])
    assert grid.to_cells(grid.to_map(cells)) == pytest.approx(cells, abs=1e-6)


@given(coordinates, coordinates)
def test_snapped_grids_share_one_lattice(x, y):
    grid = Grid.snapped(np.array([x, y]), 0.5, 8)
    assert (grid.centres() % 0.5 == 0.25).all()
    assert max(abs(grid.x - x), abs(grid.y - y)) <= 0.25


def test_coverage_is_indexed_by_row_then_column_and_ends_at_the_grid():
    mask = np.zeros((4, 4), bool)
    mask[0, 3] = mask[0, 0] = True
    points = np.array([[1.5, -1.5], [-1.5, 1.5], [-2.5, -2.5]])
    assert Coverage(Grid(0, 0, 0, 1, 4), mask).covers(points).tolist() == [True, False, False]
