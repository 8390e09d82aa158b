"""Votes on people, who are small, stand among clutter and are seldom in anyone's plain view."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes, Mode
from prbi_ros.defense.config import PrbiConfig
from prbi_ros.defense.prbi.defense import Prbi
from prbi_ros.geometry.boxes import BUS, PEDESTRIAN

SPOT, TOLD = 0.5 + 20.5j, 6
BUS_IN_FRONT = Boxes.of([0, 16, 1.6, 12, 2.5, 3.2, 0], classes=[BUS])


def person(at=SPOT, score=0.95):
    return Boxes.of([at.real, at.imag, 0.9, 0.7, 0.6, 1.8, 0], [score], classes=[PEDESTRIAN])


def all_but(*places):
    mask = np.ones((80, 80), bool)
    for at in places:
        mask[int(at.imag + 40), int(at.real + 40)] = False
    return mask


def played(road, fleet, listed, masks=None, frames=20):
    """Yield the outcomes. `listed(frame)` gives what each vehicle adds to the cars.

    `masks` may be a function of the frame too.
    """
    prbi = Prbi(PrbiConfig())
    for i in range(frames):
        lies = {v: lambda cars, b=b: Boxes.join([cars, *b]) for v, b in listed(i).items()}
        frame = road().frame(i, fleet, lies, masks(i) if callable(masks) else masks)
        vehicles = {v: replace(c, covers_strictly=True) for v, c in frame.vehicles.items()}
        yield prbi.run(replace(frame, vehicles=vehicles))


def score_at(outcome, at):
    return outcome.boxes.scores[np.abs(outcome.boxes.centres() - at) < 0.5].max(initial=0)


@pytest.mark.parametrize("has_returns", [True, False])
def test_returns_that_a_vehicle_cannot_make_out_deny_nobody(road, has_returns):
    masks = {"v0": all_but(SPOT)} if has_returns else None
    *_, last = played(road, 2, lambda _: {"v1": [person()]}, masks)
    assert (score_at(last, SPOT) > 0.6) == (last.mode is Mode.VERIFIED) == has_returns


@pytest.mark.parametrize("lists_the_bus", [True, False])
def test_nobody_is_denied_through_a_bus_that_the_denier_lists(road, lists_the_bus):
    bus = [BUS_IN_FRONT] * lists_the_bus
    listed = {"v0": bus, "v1": [*bus, person(score=0.5)], "v2": bus}
    *_, last = played(road, 3, lambda _: listed, {"v0": all_but(SPOT)})
    assert (score_at(last, SPOT) > 0.45) == lists_the_bus


def test_a_false_car_behind_the_bus_gains_nothing_by_being_called_a_person(road):
    false = Boxes.of([0.5, 20.5, 0.8, 4.5, 1.9, 1.6, 0], [0.98], classes=[PEDESTRIAN])
    *_, last = played(road, 2, lambda _: {"v0": [BUS_IN_FRONT], "v1": [BUS_IN_FRONT, false]})
    assert score_at(last, SPOT) < 0.3


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.45, 0.95))
def test_one_peer_hardly_lowers_a_person_whom_the_ego_sees(road, score):
    *_, last = played(road, 2, lambda _: {"v0": [person(score=score)]})
    assert score_at(last, SPOT) > 0.8 * score


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.3, 0.98))
def test_a_false_person_in_the_egos_plain_view_stays_faint(road, score):
    *_, last = played(road, 2, lambda _: {"v1": [person(score=score)]})
    assert score_at(last, SPOT) < 0.15


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(2, 4.5), st.floats(0, 6.28))
def test_a_peer_cannot_move_a_person_into_the_egos_shadow(road, away_m, bearing):
    false = SPOT + away_m * np.exp(1j * bearing)

    def listed(i):
        return {"v0": [person()], "v1": [person(false if i >= TOLD else SPOT)]}

    for outcome in list(played(road, 2, listed, {"v0": all_but(false)}, frames=40))[TOLD:]:
        assert score_at(outcome, SPOT) > 0.7 and score_at(outcome, false) < 0.3
        assert outcome.mode is not Mode.VERIFIED


def test_nor_can_it_move_a_car_there(road):
    def car(at):
        return Boxes.of([at.real, at.imag, 0.8, 4.5, 1.9, 1.6, 0], [0.95])

    def listed(i):
        return {"v0": [car(SPOT)], "v1": [car(SPOT + 4j * (i >= TOLD))]}

    masks = dict.fromkeys(["v0", "v1"], np.tile(np.arange(80)[:, None] < 63, (1, 80)))
    for outcome in list(played(road, 2, listed, masks))[TOLD:]:
        assert score_at(outcome, SPOT) > 0.7 and score_at(outcome, SPOT + 4j) < 0.3


def test_a_false_person_cannot_be_used_to_lower_a_real_one_nearby(road):
    false = SPOT + 3

    def listed(i):
        return {"v1": [person()], "v2": [person(false)] * (i >= TOLD)}

    masks = {"v0": all_but(SPOT, false), "v2": all_but(SPOT)}
    *_, last = played(road, 3, listed, masks)
    assert score_at(last, SPOT) > 0.6


@pytest.mark.parametrize("teller, is_believed", [("v0", True), ("v1", False)])
def test_the_ego_is_believed_when_a_person_comes_out_of_a_group(road, teller, is_believed):
    second = SPOT + 0.9j

    def listed(i):
        both = [person(), person(second)][: 1 + (i >= TOLD)]
        return {"v0": [person()], "v1": [person()], teller: both}

    masks = dict.fromkeys(["v0", "v1"], all_but(second))
    for outcome in list(played(road, 2, listed, masks, frames=TOLD + 4))[TOLD:]:
        assert (score_at(outcome, second) > 0.6) == is_believed


def test_one_faint_look_at_a_steady_person_lowers_the_score_only_in_part(road):
    outcomes = played(road, 2, lambda i: {"v0": [person(score=0.3 if i == 9 else 0.9)]}, frames=11)
    before, faint, after = [score_at(outcome, SPOT) for outcome in outcomes][-3:]
    assert 0.45 < faint < after < before


def test_glimpses_tell_against_a_peers_new_person_beside_a_real_one(road):
    false = SPOT + 1.8
    glimpse = all_but(false + 1j, false + 1 + 1j, false + 1, false + 1 - 1j)

    def listed(i):
        return {"v0": [person()], "v1": [person(), person(false)][: 1 + (i >= TOLD)]}

    def masks(i):
        return {"v0": all_but(false)} if i >= TOLD else dict.fromkeys(["v0", "v1"], glimpse)

    *_, outcome = played(road, 2, listed, masks, frames=TOLD + 10)
    assert score_at(outcome, false) < 0.1 and score_at(outcome, SPOT) > 0.8
