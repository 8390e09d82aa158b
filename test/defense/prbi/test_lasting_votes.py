"""What is left of a vote when its vehicle can no longer see the place."""

import numpy as np
import pytest

from prbi_ros import Boxes, Mode, Status

WEST = np.tile(np.arange(80) < 40, (80, 1))
SPOT = (22, -2)


def adding(score=0.98):
    car = Boxes.of([*SPOT, 0.8, 4.5, 1.9, 1.6, 0], scores=[score])
    return lambda boxes: Boxes.join([boxes, car])


def at_spot(outcome):
    """Return the score and the support of what is published there."""
    (row,) = np.flatnonzero(np.hypot(*(outcome.boxes.xy - SPOT).T) < 1)
    return outcome.boxes.scores[row], outcome.support[row]


def run(prbi, road, frames, seeing, covering, fleet=2, score=0.98):
    """The two functions name, for a frame, who lists a car at the spot and who covers that."""
    for i in range(frames):
        masks = {f"v{v}": WEST for v in range(fleet) if f"v{v}" not in covering(i)}
        yield prbi.run(road().frame(i, fleet, dict.fromkeys(seeing(i), adding(score)), masks))


def ego_looks_until(frame):
    return lambda i: {"v0", "v1"} if i < frame else {"v1"}


@pytest.mark.parametrize("score", [0.7, 0.98])
def test_a_ghost_that_the_ego_denied_stays_down_in_its_shadow(prbi, road, score):
    outcomes = list(run(prbi, road, 150, lambda i: ["v1"], ego_looks_until(8), score=score))
    for outcome in outcomes[8:]:
        published, support = at_spot(outcome)
        assert published < 0.3 and support.denied_by == {"v0"}
        assert score < 0.8 or (support.status, outcome.mode) == (Status.DISPUTED, Mode.IDENTIFYING)
    assert not outcomes[-1].excluded


def test_one_missed_look_is_not_upheld(prbi, road):
    *_, last = run(prbi, road, 12, lambda i: ["v1"], ego_looks_until(1))
    assert at_spot(last)[0] > 0.5 and last.mode is Mode.VERIFIED


@pytest.mark.parametrize("witness", ["v0", "v2"])
def test_a_second_witness_ends_an_upheld_denial(prbi, road, witness):
    def seeing(i):
        return {"v1", witness} if 12 <= i < 20 else {"v1"}

    *_, last = run(prbi, road, 24, seeing, lambda i: seeing(i) | ({"v0"} if i < 6 else set()), 3)
    assert at_spot(last)[1].denied_by == set() and last.mode is Mode.VERIFIED


def test_a_car_that_the_ego_saw_and_then_missed_at_the_rim_of_a_shadow_is_kept(prbi, road):
    *_, last = run(prbi, road, 20, lambda i: ["v0", "v1"][i >= 6 :], ego_looks_until(11))
    assert at_spot(last)[0] > 0.5 and last.mode is Mode.VERIFIED


def test_an_egos_car_where_three_peers_had_just_seen_nothing_stays_in_dispute(prbi, road):
    peers = {"v1", "v2", "v3"}
    outcomes = list(
        run(prbi, road, 14, lambda i: ["v0"] * (i >= 6), lambda i: peers if i < 6 else {"v0"}, 4)
    )
    for outcome in outcomes[6:]:
        assert at_spot(outcome)[0] < 0.3 and outcome.mode is Mode.IDENTIFYING


def test_the_egos_sure_car_is_never_held_back_in_a_verified_frame(prbi, road):
    """All had just seen the place empty, the ego too, and now it alone can see there."""
    everyone = {"v0", "v1", "v2"}
    *_, last = run(
        prbi, road, 7, lambda i: ["v0"] * (i == 6), lambda i: everyone if i < 6 else {"v0"}, 3
    )
    assert last.rejected.xy.tolist() == [list(SPOT)] and last.mode is Mode.IDENTIFYING
