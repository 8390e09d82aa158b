"""New objects in places that nobody else sees now, but that were in view a moment ago."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes
from prbi_ros.defense.base import Mode, Status
from prbi_ros.defense.config import PrbiConfig
from prbi_ros.defense.prbi.defense import Prbi
from prbi_ros.geometry.boxes import MOTORCYCLE

SOUTH = np.tile(np.arange(80)[:, None] < 54, (1, 80))
SHADOWED, TOLD = 4, 7
"""The frames from which the ego covers only `SOUTH`, and from which its peer lists one more car."""


def car_at(y, x=0, score=0.98):
    return Boxes.of([x, y, 0.8, 4.5, 1.9, 1.6, np.pi / 2], scores=[score])


def adding(extra):
    return lambda boxes: Boxes.join([boxes, extra])


def last_score(prbi, scene, place, before=None, is_strict=True):
    """The peer's car is at `place(frame)`. `before` is a box that both listed while it was seen."""
    for i in range(TOLD + 5):
        lies = dict.fromkeys(["v0", "v1"], adding(before)) if before and i < SHADOWED else {}
        lies |= {"v1": adding(car_at(place(i)))} if i >= TOLD else {}
        frame = scene.frame(i, 2, lies, {"v0": SOUTH} if i >= SHADOWED else None)
        if SHADOWED <= i < TOLD:
            frame = scene.frame(i, 2, masks=dict.fromkeys(["v0", "v1"], SOUTH))
        vehicles = {v: replace(c, covers_strictly=is_strict) for v, c in frame.vehicles.items()}
        boxes = prbi.run(replace(frame, vehicles=vehicles)).boxes
    return boxes.scores[(boxes.xy[:, 1] > 15) & ~boxes.are_small()].max(initial=0)


@pytest.mark.parametrize("is_strict", [True, False])
def test_a_car_cannot_stand_where_strict_coverage_just_saw_nothing(prbi, road, is_strict):
    score = last_score(prbi, road(), lambda _: 22, is_strict=is_strict)
    assert score == 0 if is_strict else score > 0.5


def test_a_caller_may_reuse_its_masks_after_a_frame(prbi, road):
    class Reusing:
        def run(self, frame):
            vehicles = deepcopy(frame.vehicles)
            outcome = prbi.run(replace(frame, vehicles=vehicles))
            for claims in vehicles.values():
                claims.coverage.mask[:] = False
            return outcome

    assert last_score(Reusing(), road(), lambda _: 22) == 0


def test_a_car_that_drove_in_from_beyond_all_coverage_is_kept(prbi, road):
    assert last_score(prbi, road(), lambda i: 40 - 3.0 * (i - 5)) > 0.5


def test_a_place_in_which_a_box_was_listed_was_not_empty(prbi, road):
    mistaken = Boxes.of([0, 21, 0.8, 2, 0.8, 1.6, 0], classes=[MOTORCYCLE])
    assert last_score(prbi, road(), lambda _: 22, before=mistaken) > 0.5


def told_in_the_north(scene, tellers, car, frames=TOLD + 40, looking=None, is_strict=True):
    """Yield the outcomes from frame `TOLD`, when the `tellers` of three vehicles add a car.

    Only those cover the north, or whoever is `looking(frame)`.
    """
    prbi = Prbi(PrbiConfig())
    for i in range(frames):
        seeing = looking(i) if looking else tellers
        masks = {v: SOUTH for v in ("v0", "v1", "v2") if v not in seeing}
        lies = {v: adding(car) for v in tellers if v in seeing} if i >= TOLD else {}
        frame = scene.frame(i, 3, lies, masks)
        vehicles = {v: replace(c, covers_strictly=is_strict) for v, c in frame.vehicles.items()}
        outcome = prbi.run(replace(frame, vehicles=vehicles))
        if i >= TOLD:
            yield outcome


def northern_score(outcome):
    return outcome.boxes.scores[outcome.boxes.xy[:, 1] > 15].max(initial=0)


@given(x=st.floats(-10, 10), y=st.floats(19, 25), score=st.floats(0.85, 1))
@settings(max_examples=15)
def test_a_peer_cannot_put_a_car_where_it_alone_had_seen_nothing(road, x, y, score):
    outcomes = list(told_in_the_north(road(), ["v1"], car_at(y, x, score)))
    assert max(map(northern_score, outcomes)) < 0.3
    assert all(outcome.mode is Mode.IDENTIFYING for outcome in outcomes[2:])


def test_nor_can_two_peers(road):
    outcomes = list(told_in_the_north(road(), ["v1", "v2"], car_at(22)))
    assert max(map(northern_score, outcomes[1:])) < 0.3


def test_the_ego_keeps_such_a_car_but_in_dispute(road):
    *_, last = told_in_the_north(road(), ["v0"], car_at(22))
    (row,) = np.flatnonzero(last.boxes.xy[:, 1] > 15)
    assert last.boxes.scores[row] > 0.9
    assert (last.support[row].status, last.mode) == (Status.DISPUTED, Mode.IDENTIFYING)


@pytest.mark.parametrize("second", ["v0", "v2"])
def test_a_second_witness_bears_such_a_car_out(road, second):
    def looking(i):
        return ["v1", second] if i > TOLD + 10 else ["v1"]

    outcomes = list(told_in_the_north(road(), ["v1", second], car_at(22), 25, looking))
    assert northern_score(outcomes[10]) == 0
    assert northern_score(outcomes[-1]) > 0.6
    assert outcomes[-1].mode is Mode.VERIFIED


@pytest.mark.parametrize("reason", ["it comes out of a shadow", "the coverage is not strict"])
def test_a_peer_that_never_saw_the_place_empty_is_believed(road, reason):
    hidden = "shadow" in reason
    looking = (lambda i: ["v1"] * (i >= TOLD)) if hidden else None
    for outcome in told_in_the_north(road(), ["v1"], car_at(22), 15, looking, hidden):
        assert northern_score(outcome) > 0.5
        assert outcome.mode is Mode.VERIFIED


def glimpsed_then_told(scene, looker, teller, frames=TOLD + 30):
    """Yield the outcomes from frame `TOLD`. Until then `looker` covers one strip of the north."""
    prbi, strip = Prbi(PrbiConfig()), SOUTH.copy()
    strip[:, 40] = True
    for i in range(frames):
        masks = (
            {"v0": SOUTH, "v1": SOUTH, looker: strip} if i < TOLD else {"v0": SOUTH, "v1": SOUTH}
        )
        masks.pop(teller if i >= TOLD else "", None)
        frame = scene.frame(i, 2, {teller: adding(car_at(22, 0.5))} if i >= TOLD else {}, masks)
        vehicles = {v: replace(c, covers_strictly=True) for v, c in frame.vehicles.items()}
        outcome = prbi.run(replace(frame, vehicles=vehicles))
        if i >= TOLD:
            yield outcome


@pytest.mark.parametrize("looker", ["v0", "v1"])
def test_glimpses_through_its_place_tell_against_a_peers_new_car_for_good(road, looker):
    outcomes = list(glimpsed_then_told(road(), looker, "v1"))
    assert max(map(northern_score, outcomes[1:])) < 0.3


def test_the_egos_own_glimpses_hardly_lower_its_new_car(road):
    assert min(map(northern_score, glimpsed_then_told(road(), "v0", "v0"))) > 0.6


def test_one_faint_box_of_the_ego_does_not_bear_such_a_car_out_for_good(prbi, road):
    for i in range(TOLD + 25):
        lies = {"v1": adding(car_at(22))} if i >= TOLD else {}
        lies |= {"v0": adding(car_at(22, score=0.4))} if i == TOLD + 10 else {}
        frame = road().frame(i, 2, lies, {"v0": SOUTH})
        vehicles = {v: replace(c, covers_strictly=True) for v, c in frame.vehicles.items()}
        outcome = prbi.run(replace(frame, vehicles=vehicles))
    assert northern_score(outcome) < 0.3


@pytest.mark.parametrize("had_looked", [True, False])
def test_between_two_peers_the_earlier_looks_decide_on_a_new_car(road, had_looked):
    prbi = Prbi(PrbiConfig())
    for i in range(TOLD + 8):
        blind = ["v0"] if i >= TOLD else ["v0", "v1"] if had_looked else ["v0", "v1", "v2"]
        lies = {"v1": adding(car_at(22))} if i >= TOLD else {}
        frame = road().frame(i, 3, lies, dict.fromkeys(blind, SOUTH))
        vehicles = {v: replace(c, covers_strictly=True) for v, c in frame.vehicles.items()}
        outcome = prbi.run(replace(frame, vehicles=vehicles))
        if i == TOLD:
            first = northern_score(outcome)
    assert (first < 0.2) == had_looked
    assert 0 < northern_score(outcome) < 0.3 or not had_looked
    assert outcome.mode is Mode.IDENTIFYING
