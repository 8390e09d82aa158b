import numpy as np
import pytest

from prbi_ros import Boxes, Coverage, DefenseConfig, Frame, Grid, Vehicle, make_defense


def cars(*xs):
    return Boxes.of([[x, 5, 0, 4, 2, 1.5, 0] for x in xs])


def merged(lists, blind=(), alone=None):
    grid, full = Grid(0, 0, 0, 1, 64), np.ones((64, 64), bool)
    vehicles = {
        v: Vehicle(np.eye(4), Coverage(grid, full & (v not in blind)), boxes=boxes)
        for v, boxes in lists.items()
    }
    frame = Frame(0, "a", np.eye(4), 32, vehicles, lambda groups: [alone for _ in groups])
    return sorted(make_defense(DefenseConfig(name="late")).run(frame).boxes.xy[:, 0])


def test_the_majority_decides_what_exists_and_where():
    lists = {"a": cars(0, 10), "b": cars(0.2, 10), "c": cars(1.5, 20, 20.1)}
    assert merged(lists) == pytest.approx([0.2, 10])


def test_only_those_who_see_a_spot_vote_against_it():
    assert merged({"a": cars(), "b": cars(), "c": cars(20)}, blind="ab") == [20]


def test_a_vehicle_without_a_list_is_decoded_alone():
    assert merged({"a": None}, alone=cars(7)) == [7]
    assert merged({}) == []
