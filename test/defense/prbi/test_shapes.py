"""Lies about the places and shapes of many objects, and about objects that a peer saw first."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes, DefenseConfig, Mode, make_defense
from prbi_ros.geometry.matching import iou_matrix

WEST = np.tile(np.arange(80) < 40, (80, 1))
SPOT = np.array([9, 4])
CHANGES = {"turned": (0, 0, 0, 0, 0, 0, 0.9), "grown": (0, 0, 0, 3, 1.2, 0, 0)}
MOVED = {"moved": (1.3, 0, 0, 0, 0, 0, 0)}


def changed(change, at=None):
    def lie(boxes):
        chosen = np.ones(len(boxes)) if at is None else (boxes.xy == at).all(axis=1)
        return replace(boxes, values=boxes.values + chosen[:, None] * change)

    return lie


def worst_iou(outcome, cars):
    return iou_matrix(cars, outcome.boxes).max(axis=1).min()


@settings(max_examples=20)
@given(st.sampled_from([*(CHANGES | MOVED).values()]), st.integers(0, 12))
def test_a_peer_that_saw_a_car_first_cannot_hold_it_against_the_egos_plain_view(
    road, change, blind_frames
):
    defense, scene = make_defense(DefenseConfig()), road()
    for i in range(blind_frames + 16):
        masks = {"v0": WEST} if i < blind_frames else None
        outcome = defense.run(scene.frame(i, 2, {"v1": changed(change, SPOT)}, masks))
        assert i < blind_frames + 2 or worst_iou(outcome, scene.cars) > 0.7


@pytest.mark.parametrize("change", [(1.1, 0, 0, 0, 0, 0, 0), (0, 1.0, 0, 0, 0, 0, 0)])
def test_a_peer_that_agrees_with_the_ego_does_not_weaken_it(prbi, road, change):
    for i in range(20):
        masks = dict.fromkeys(["v0", "v2"], WEST) if i < 8 else None
        outcome = prbi.run(road().frame(i, 3, {"v1": changed(change, SPOT)}, masks))
        assert i < 10 or worst_iou(outcome, road().cars) > 0.7


def test_two_peers_that_go_on_turning_a_car_against_the_ego_are_not_verified(prbi, road):
    lies = dict.fromkeys(["v1", "v2"], changed((0, 0, 0, 0, 0, 0, 1.4), SPOT))
    for i in range(16):
        outcome = prbi.run(road().frame(i, 3, lies if i > 5 else None))
        assert i < 7 or outcome.mode is Mode.IDENTIFYING


def score_at_spot(outcome):
    return outcome.boxes.scores[np.hypot(*(outcome.boxes.xy - SPOT).T) < 1].sum()


@settings(max_examples=20)
@given(step_m=st.floats(0.1, 0.3), sign=st.sampled_from([-1, 1]), slip=st.integers(7, 10))
def test_one_peer_cannot_lead_a_car_along_the_road_from_a_sure_ego(road, step_m, sign, slip):
    """The ego's own box is 0.6 m off in one frame, as a detector's can be."""
    defense = make_defense(DefenseConfig())
    for i in range(24):
        lies = {"v1": changed((sign * step_m * max(i - 5, 0), 0, 0, 0, 0, 0, 0), SPOT)}
        lies["v0"] = changed((sign * 0.6 * (i == slip), 0, 0, 0, 0, 0, 0), SPOT)
        assert score_at_spot(defense.run(road().frame(i, 2, lies))) > 0.3


@pytest.mark.parametrize("led_m", [1.8, 3])
def test_the_ego_is_not_held_to_a_track_that_was_led_away_out_of_its_sight(prbi, road, led_m):
    def missed(boxes):
        return boxes[(boxes.xy != SPOT).any(axis=1)]

    for i in range(24):
        lies = {"v1": changed((np.clip(0.3 * (i - 5), 0, led_m), 0, 0, 0, 0, 0, 0), SPOT)}
        lies |= {"v0": missed} if i == 15 else {}
        outcome = prbi.run(road().frame(i, 2, lies, {"v0": WEST} if 3 < i < 15 else None))
        assert i < 16 or (score_at_spot(outcome) > 0.3 and outcome.mode is Mode.IDENTIFYING)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_an_ego_that_departs_from_its_own_word_loses_to_one_peer_and_the_past(prbi, road, change):
    for i in range(16):
        outcome = prbi.run(road().frame(i, 2, {"v0": changed(change, SPOT)} if i > 5 else None))
        assert worst_iou(outcome, road().cars) > 0.7


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_peer_whose_boxes_all_have_the_wrong_shape_is_left_out_as_faulty(prbi, road, change):
    for i in range(12):
        outcome = prbi.run(road().frame(i, 3, {"v1": changed(change)} if i > 5 else None))
    assert outcome.trust["v1"].reason.startswith("faulty") and not outcome.excluded
    assert (outcome.mode, outcome.fused) == (Mode.VERIFIED, {"v0", "v2"})


def test_a_bystander_does_not_settle_which_of_two_vehicles_is_faulty(prbi, road):
    for i in range(12):
        lies = {"v1": changed(CHANGES["turned"])} if i > 5 else None
        outcome = prbi.run(road().frame(i, 3, lies, {"v2": WEST & ~WEST}))
    assert (outcome.mode, outcome.fused) == (Mode.IDENTIFYING, {"v0", "v2"})


def test_what_one_peer_alone_sees_now_ranks_under_the_egos_sure_boxes(prbi, road):
    for i in range(12):
        boxes = prbi.run(road().frame(i, 2, masks={"v0": WEST} if i > 9 else None)).boxes
    east = boxes.xy[:, 0] > 0
    assert east.sum() == 6 and boxes.scores[east].max() <= 0.7 < boxes.scores[~east].min()


def test_one_peer_that_lists_nothing_cannot_have_the_ego_blamed_for_dense_traffic(prbi, road):
    spots = [(x, y) for x in range(-21, 22, 6) for y in (-15, -10, -5, 5, 10, 15)]
    scene = road(Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0) for x, y in spots]))
    for i in range(8):
        outcome = prbi.run(scene.frame(i, 2, {"v1": lambda boxes: boxes[:0]}))
        assert len(outcome.boxes) == len(spots) and outcome.mode is not Mode.VERIFIED
        assert outcome.trust["v0"].benign_probability > 0.5


def test_a_sure_box_outweighs_a_past_that_rests_on_faint_ones(prbi, road):
    def glimpsed(boxes):
        is_it = (boxes.xy == SPOT).all(axis=1)
        wrong = changed((1.2, 0, 0, 0, 0, 0, 1.4), SPOT)(boxes)
        return replace(wrong, scores=np.where(is_it, 0.4, boxes.scores))

    scene, fleet = road(), ["v0", "v1", "v2"]
    for i in range(16):
        masks = dict.fromkeys(["v0"] if i >= 12 else ["v0", "v2"], WEST)
        outcome = prbi.run(scene.frame(i, fleet, {"v1": glimpsed}, masks))
        assert i < 12 or (worst_iou(outcome, scene.cars) > 0.7 and outcome.mode is Mode.VERIFIED)


@settings(max_examples=15)
@given(speed=st.floats(3, 8), turn=st.floats(0.04, 0.07), sign=st.sampled_from([-1, 1]))
def test_one_peer_cannot_hold_a_turning_car_to_its_old_heading(road, speed, turn, sign):
    defense, place = make_defense(DefenseConfig()), -10 + 20j

    def showing(yaw):
        car = Boxes.of([place.real, place.imag, 0.8, 4.5, 1.9, 1.6, yaw])
        return lambda boxes: Boxes.join([boxes, car])

    for i in range(24):
        yaw = sign * turn * max(i - 6, 0)
        place += speed / 10 * np.exp(1j * yaw)
        boxes = defense.run(road().frame(i, 2, {"v0": showing(yaw), "v1": showing(0)})).boxes
        assert boxes.values[np.abs(boxes.centres() - place).argmin(), 6] == pytest.approx(
            yaw, abs=0.35
        )


@pytest.mark.parametrize("change", [(0, 0, 0, 0, 0, 0, 1.4), (0, 0, 0, -1.8, 0, 0, 0)])
def test_a_car_keeps_its_shape_through_one_faint_look(prbi, road, change):
    def glimpsed(boxes):
        scores = np.where((boxes.xy == SPOT).all(axis=1), 0.3, boxes.scores)
        return replace(changed(change, SPOT)(boxes), scores=scores)

    for i in range(10):
        sent = road().frame(i, 1, {"v0": glimpsed} if i == 8 else None)
        outcome = prbi.run(replace(sent, draws_list=lambda _: True))
        assert worst_iou(outcome, road().cars) > 0.95
