"""Lies and faults in what a footprint does not show: altitude, height, front and class."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import DefenseConfig, Mode, make_defense
from prbi_ros.geometry.boxes import BUS, CAR

WEST = np.tile(np.arange(80) < 40, (80, 1))
SPOT = np.array([9, 4])
TRUE = [(0.8, 1.6)] * 12
LIES = {"flat": (-0.65, -1.3), "tall": (1.5, 3), "raised": (3, 0), "sunk": (-3, 0)}


def changed(up_m, taller_m, at=SPOT):
    def lie(boxes):
        chosen = np.ones(len(boxes)) if at is None else (boxes.xy == at).all(axis=1)
        change = chosen[:, None] * [0, 0, up_m, 0, 0, taller_m, 0]
        return replace(boxes, values=boxes.values + change)

    return lie


def faint(boxes):
    return replace(boxes, scores=np.full(len(boxes), 0.6))


def heights(outcome):
    return pytest.approx(outcome.boxes.values[:, [2, 5]], abs=0.01)


@settings(max_examples=40)
@given(
    lie=st.sampled_from(list(LIES.values())),
    fleet=st.integers(2, 5),
    liar=st.integers(0, 1),
    frames=st.integers(1, 12),
    lists=st.sampled_from(["matching", "honest"]),
)
def test_one_liar_sets_no_height_against_the_ego_or_two_witnesses(
    road, lie, fleet, liar, frames, lists
):
    defense, liar = make_defense(DefenseConfig()), max(liar, fleet == 2)
    for i in range(16):
        lies = {f"v{v}": faint for v in range(fleet)}
        lies[f"v{liar}"] = changed(*np.multiply(lie, min(i / frames, 1)))
        assert np.array(TRUE) == heights(defense.run(road().frame(i, fleet, lies, lists=lists)))


@pytest.mark.parametrize("lie", LIES.values(), ids=LIES)
def test_the_past_breaks_a_tie_of_two_peers_on_a_height(prbi, road, lie):
    for i in range(12):
        outcome = prbi.run(road().frame(i, 3, {"v1": changed(*lie)} if i > 5 else {}, {"v0": WEST}))
        assert np.array(TRUE) == heights(outcome)
    assert outcome.mode is Mode.IDENTIFYING


@pytest.mark.parametrize("lie", LIES.values(), ids=LIES)
def test_an_ego_that_lies_about_a_height_against_one_peer_is_not_verified(prbi, road, lie):
    for i in range(12):
        outcome = prbi.run(road().frame(i, 2, {"v0": changed(*lie)} if i > 5 else {}))
        assert i <= 5 or outcome.mode is Mode.IDENTIFYING


@pytest.mark.parametrize("peers, mode", [(["v1"], Mode.VERIFIED), (["v1", "v2"], Mode.IDENTIFYING)])
def test_the_ego_fixes_the_altitude_however_many_peers_share_another(prbi, road, peers, mode):
    for i in range(10):
        lies = dict.fromkeys(peers, changed(2.5, 0, at=None)) if i > 3 else {}
        outcome = prbi.run(road().frame(i, 3, lies))
        assert np.array(TRUE) == heights(outcome)
    assert outcome.mode is mode and not outcome.excluded


@pytest.mark.parametrize("blind", [range(6), range(4, 5)], ids=["at first", "for one frame"])
def test_a_peer_cannot_hold_a_class_that_it_gave_while_the_ego_was_blind(prbi, road, blind):
    def as_bus(boxes):
        return replace(boxes, classes=np.where((boxes.xy == SPOT).all(axis=1), BUS, CAR))

    for i in range(12):
        lies, masks = {"v1": as_bus} if i >= blind.start else {}, {"v0": WEST} if i in blind else {}
        outcome = prbi.run(road().frame(i, 2, lies, masks))
        assert (outcome.boxes.classes == BUS).sum() == (i in blind)


@pytest.mark.parametrize("fleet, masks", [(2, {}), (3, {"v0": WEST}), (4, {"v0": WEST})])
@pytest.mark.parametrize("yaw", [0.3, 2.8, -2.0])
def test_one_liar_does_not_turn_a_car_round(prbi, road, fleet, masks, yaw):
    cars = replace(road().cars, values=road().cars.values + [0, 0, 0, 0, 0, 0, yaw])

    def reversed_(boxes):
        return replace(boxes, values=boxes.values + [0, 0, 0, 0, 0, 0, np.pi])

    for i in range(8):
        lies = {f"v{v}": faint for v in range(fleet)} | ({"v1": reversed_} if i > 3 else {})
        outcome = prbi.run(road(cars).frame(i, fleet, lies, masks))
        assert outcome.boxes.values[:, 6] == pytest.approx([yaw] * 12, abs=0.01)


@pytest.mark.parametrize("faint_one", ["v0", "v1"])
def test_a_faint_box_does_not_lift_a_sure_one(prbi, road, faint_one):
    def guessed(boxes):
        boxes = changed(1.5, 0)(boxes)
        return replace(boxes, scores=np.where((boxes.xy == SPOT).all(axis=1), 0.25, boxes.scores))

    for i in range(6):
        outcome = prbi.run(road().frame(i, 2, {faint_one: guessed}))
        assert np.array(TRUE) == heights(outcome)
    assert outcome.mode is Mode.VERIFIED
