from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.geometry.poses import pose_from_euler, rotate_xy
from prbi_ros.perception.road_users.close_ups import COLUMNS, CloseUps
from prbi_ros.perception.road_users.encoder import tensors
from prbi_ros.perception.road_users.pillars import pillars_of
from prbi_ros.perception.road_users.refiner import Refiner
from prbi_ros.perception.road_users.silhouettes import ACROSS, DEPTHS, ROWS
from prbi_ros.perception.road_users.terms import (
    OFFSET,
    SIZE,
    TERMS,
    TRACES,
    TURN,
    USUAL_SIZE_M,
    box_values,
)
from prbi_ros.perception.road_users.votes import voted

CPU = torch.device("cpu")
ROAD = np.insert(np.mgrid[-30:30:0.7, -30:30:0.7].reshape(2, -1).T, 2, -1.8, axis=1)
ANGLES = st.floats(-3, 3)


def terms_of(x, y, length, width, yaw):
    terms = np.zeros((1, TERMS))
    terms[0, :2], terms[0, OFFSET] = (2, 3), (x, y)
    terms[0, SIZE] = np.log((length, width, 1.6) / USUAL_SIZE_M)
    terms[0, TURN] = np.cos(2 * yaw), np.sin(2 * yaw)
    return terms


def seen_at(bearing, yaw, posts):
    """Look at a car's box 15 m away, with a post at each of some places in its own frame."""
    centre = rotate_xy(np.array([15.0, 0]), bearing)
    feet = rotate_xy(np.reshape(posts, (-1, 2)), yaw) + centre
    cloud = np.vstack([ROAD, np.insert(feet, 2, -0.8, axis=1)])
    pillars = pillars_of(cloud, pose_from_euler(0, 0, 1.8))
    votes = terms_of(*pillars.grid.to_cells(centre) - 0.5, 4.4, 1.8, yaw)
    return CloseUps.of(votes, np.zeros((1, TRACES)), np.zeros((1, 2)), pillars), votes


@given(ANGLES, st.sampled_from([-1, 1]), st.sampled_from([0, np.pi]))
def test_a_shape_looks_the_same_at_any_bearing_and_in_a_mirror(bearing, side, half_turn):
    corner = np.array([-2.0, -0.8 * side]) * np.cos(half_turn)
    seen, _ = seen_at(bearing, bearing - 0.6 * side + half_turn, [corner, (9, 9)])
    assert np.abs(seen.places - (-2.0, -0.8)).max() < 0.1
    assert (seen.inputs()["slabs"].sum(axis=2) >= 1).all()
    usual, _ = seen_at(0, -0.6, [(-2.0, -0.8)])
    raised = (s.inputs()["silhouettes"].reshape(DEPTHS, ROWS, ACROSS)[1, 1:] for s in (seen, usual))
    assert np.array_equal(*map(np.argwhere, raised)) and usual.silhouettes.any()


def test_many_columns_are_thinned_evenly_and_none_leave_zeros():
    seen, _ = seen_at(0.1, 0, [(x, -0.8) for x in np.arange(-2, 2, 0.05)] + [(0, 0.5)])
    assert len(np.unique(seen.places[0], axis=0)) > 0.9 * COLUMNS
    assert np.ptp(seen.places[0, :, 0]) > 3.5
    empty, _ = seen_at(0.1, 0, [])
    assert not empty.places.any() and not empty.slabs.any()


@given(ANGLES, ANGLES, ANGLES, st.floats(-1, 1))
def test_a_label_in_the_candidates_frame_is_placed_back_on_itself(bearing, yaw, turn, away):
    seen, votes = seen_at(bearing, yaw, [(0, 0)])
    label = box_values(terms_of(*votes[0, OFFSET] + (away, 0.3), 9, 2.5, turn), np.zeros(2))
    (x, y, _, length, width, _, local_yaw), *_ = seen.local(label)
    placed = box_values(seen.placed(terms_of(x, y, length, width, local_yaw)).terms, np.zeros(2))
    assert placed[0, :6] == pytest.approx(label[0, :6], abs=1e-4)
    assert np.sin(placed[0, 6] - turn) == pytest.approx(0, abs=1e-4)


@given(ANGLES, ANGLES)
def test_an_untrained_refiner_says_what_the_encoder_said(bearing, yaw):
    seen, votes = seen_at(bearing, yaw, [(0, 0), (1, 0.5)])
    refined = Refiner()(tensors(seen.inputs(), CPU)).detach().numpy()
    assert seen.placed(refined).terms == pytest.approx(voted(votes, np.zeros((1, 2)))[0], abs=0.01)


def test_two_guesses_that_are_refined_to_one_bus_become_one():
    seen, _ = seen_at(0, 0, [(0, 0)])
    halves = seen[np.zeros(2, int)]
    halves = replace(halves, centres=halves.centres + np.array([0, 6]))
    apart = np.vstack([terms_of(0, 0, 5, 2.5, 0)] * 2)
    whole = np.vstack([terms_of(x, 0, 12, 2.5, 0) for x in (3, -3)])
    assert [len(halves.placed(terms).terms) for terms in (apart, whole)] == [2, 1]


@pytest.mark.parametrize("rows", [[], [0], [0, 1, 1, 0]])
def test_the_refiner_says_the_same_when_it_reads_each_column_once(rows):
    torch.manual_seed(0)
    refiner, (few, _) = Refiner().eval(), seen_at(1, 2, [(0, 0), (1, 0.5), (-1, 0.2)])
    torch.nn.init.normal_(refiner.head.weight)
    seen = few[np.zeros(len(rows), int)]
    seen.places[np.equal(rows, 1)] = np.linspace(-1, 1, COLUMNS)[:, None]
    whole, once = (refiner(tensors(seen.inputs(distinct), CPU)) for distinct in (False, True))
    assert len(seen.inputs(True)["places"]) == 3 * rows.count(0) + COLUMNS * rows.count(1)
    torch.testing.assert_close(once, whole, atol=1e-4, rtol=0)
