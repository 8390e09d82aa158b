import numpy as np
import pytest

from prbi_ros.defense.base import Mode
from prbi_ros.geometry.boxes import Boxes

WEST = np.tile(np.arange(80) < 40, (80, 1))
EVERYONE = [f"v{i}" for i in range(5)]


def blank(boxes):
    return Boxes.of()


def test_a_quiet_frame_costs_one_decode(prbi, road):
    outcomes = [prbi.run(road().frame(i)) for i in range(20)]
    assert {(o.mode, o.decodes, len(o.fused)) for o in outcomes[1:]} == {(Mode.VERIFIED, 1, 5)}


def test_the_first_frame_is_not_called_verified(prbi, road):
    outcome = prbi.run(road().frame(0))
    assert (outcome.mode, len(outcome.fused), len(outcome.boxes)) == (Mode.UNCHECKED, 5, 12)


@pytest.mark.parametrize("origin", [(0, 0), (690_000, 5_300_000)])
def test_motorway_traffic_keeps_its_ids_and_gains_velocities(prbi, road, origin):
    motorway = road(velocity=(33, -4), origin=origin)
    outcomes = [prbi.run(motorway.frame(i)) for i in range(10)]
    assert not any(o.alarm for o in outcomes)
    assert outcomes[-1].boxes.ids.tolist() == outcomes[0].boxes.ids.tolist()
    assert outcomes[-1].boxes.velocities == pytest.approx(np.tile([33, -4], (12, 1)), abs=0.2)


def test_a_group_is_judged_only_on_what_it_could_see(prbi, road):
    masks = {"v0": WEST & WEST.T, "v1": ~(WEST & WEST.T)}
    fleets = [["v0", "v1"]] * 4 + [["v0"], ["v1"], ["v0", "v1"]]
    outcomes = [prbi.run(road().frame(i, fleet, masks=masks)) for i, fleet in enumerate(fleets)]
    assert [o.similarity for o in outcomes[4:]] == [1, 1, 1]
    assert [len(o.fused) for o in outcomes[4:]] == [1, 1, 2]


def test_a_sparse_scene_that_empties_is_no_evidence(prbi, road):
    sparse = road(road().cars[:2])
    outcomes = [prbi.run(sparse.frame(i, 1, {"v0": blank} if i > 5 else None)) for i in range(12)]
    assert not any(o.alarm for o in outcomes)


def test_a_flood_is_caught_on_an_empty_road(prbi, road, flood):
    empty = road(Boxes.of())
    outcomes = [prbi.run(empty.frame(i, 3, {"v1": flood} if i > 3 else None)) for i in range(12)]
    assert outcomes[-1].excluded == {"v1"}
    assert not any(len(o.boxes) for o in outcomes)


def test_output_coasts_for_a_bounded_time_and_then_anchors_again(prbi, road):
    moving = road(velocity=(10, 0))
    lies = dict.fromkeys(EVERYONE, blank)
    outcomes = [prbi.run(moving.frame(i, 5, lies if i >= 10 else None)) for i in range(20)]
    assert [o.mode for o in outcomes[9:15]] == [Mode.VERIFIED, *[Mode.DEGRADED] * 4, Mode.VERIFIED]
    assert outcomes[12].boxes.xy == pytest.approx(moving.cars.xy + (12, 0), abs=0.2)
    assert (outcomes[12].fused, len(outcomes[13].boxes)) == (set(), 0)
    assert not any(o.excluded for o in outcomes)


@pytest.mark.parametrize("jump_s", [-5.0, 60.0])
def test_a_jump_in_time_starts_a_new_reference_and_keeps_verdicts(prbi, road, flood, jump_s):
    for i in range(12):
        prbi.run(road().frame(i, 5, {"v2": flood} if i > 3 else None))
    elsewhere = road(road().cars[::2], origin=(500, 0))
    outcomes = [prbi.run(elsewhere.frame(i, time_s=jump_s + i / 10)) for i in range(3)]
    assert [o.mode for o in outcomes] == [Mode.UNCHECKED, Mode.VERIFIED, Mode.VERIFIED]
    assert all(o.excluded == {"v2"} and not o.alarm for o in outcomes)
