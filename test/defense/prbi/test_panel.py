from dataclasses import replace
from statistics import mean

import pytest

from prbi_ros.defense.base import Mode, Verdict
from prbi_ros.geometry.boxes import Boxes

GHOSTS = Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0) for y in (-2, -14, 16) for x in range(-20, 21, 8)])


def ghosts(count):
    return lambda boxes: Boxes.join([without(GHOSTS.xy)(boxes), GHOSTS[:count]])


def without(spots):
    return lambda boxes: boxes[~(boxes.xy[:, None] == spots).all(axis=2).any(axis=1)]


@pytest.mark.parametrize("liars", [["v0"], ["v3"], ["v1", "v2"]])
@pytest.mark.parametrize(
    ("lie", "reason"), [(ghosts(1), "adds a car"), (without([(9, 4)]), "hides a car")]
)
def test_a_lie_about_one_car_is_pinned_on_its_sender(prbi, road, liars, lie, reason):
    lies = dict.fromkeys(liars, lie)
    outcomes = [prbi.run(road().frame(i, 5, lies if i >= 5 else {})) for i in range(15)]
    assert not any(o.alarm for o in outcomes)
    assert outcomes[-1].excluded == set(liars)
    assert reason in outcomes[-1].trust[liars[0]].reason
    assert outcomes[-1].boxes.xy == pytest.approx(road().cars.xy)


@pytest.mark.parametrize("lie", [ghosts(1), without([(9, 4)])])
def test_a_lie_about_one_car_does_not_pass_the_retests(prbi, road, lie):
    outcomes = [prbi.run(road().frame(i, 5, {"v1": lie} if i >= 5 else {})) for i in range(150)]
    assert all(o.excluded == {"v1"} for o in outcomes[15:])


def test_the_past_breaks_a_tie_between_two_liars_and_two_witnesses(prbi, road):
    lies = dict.fromkeys(["v0", "v1"], ghosts(1))
    outcomes = [prbi.run(road().frame(i, 4, lies if i >= 5 else {})) for i in range(15)]
    assert outcomes[-1].excluded == {"v0", "v1"}


def test_one_witness_is_not_enough(prbi, road):
    outcomes = [prbi.run(road().frame(i, 2, {"v1": ghosts(i >= 5)})) for i in range(60)]
    assert not any(o.excluded for o in outcomes)


@pytest.mark.parametrize("change", [ghosts(1), without([(9, 4)])])
def test_a_change_that_everyone_sees_is_examined_and_accepted(prbi, road, change):
    seen = {f"v{i}": change for i in range(5)}
    outcomes = [prbi.run(road().frame(i, 5, seen if i >= 5 else {})) for i in range(30)]
    assert sum(o.verifications for o in outcomes[1:]) == 5
    assert all(o.mode is Mode.VERIFIED and len(o.fused) == 5 for o in outcomes[1:])


def test_ghosts_added_one_by_one_do_not_become_the_reference(prbi, road):
    for i in range(25):
        outcome = prbi.run(road().frame(i, 5, dict.fromkeys(["v1", "v4"], ghosts(max(i - 4, 0)))))
    assert (outcome.excluded, len(outcome.boxes)) == ({"v1", "v4"}, 12)


def test_a_ghost_that_was_always_there_is_found_by_an_audit(prbi, road):
    outcomes = [prbi.run(road().frame(i, 5, {"v2": ghosts(1)})) for i in range(190)]
    assert outcomes[-1].excluded == {"v2"}


def test_a_stream_of_new_ids_does_not_distract_from_a_ghost(prbi, road, flood):
    for i in range(15):
        decoy = f"decoy{i}"
        lies = {"v1": ghosts(1), decoy: flood} if i >= 5 else {}
        outcome = prbi.run(road().frame(i, ["v0", "v1", "v2", "v3", decoy], lies))
    assert outcome.excluded == {"v1"}


def test_a_liar_who_is_heard_first_does_not_judge_the_rest(prbi, road):
    lies = {"v0": lambda boxes: GHOSTS}
    outcomes = [prbi.run(road().frame(i, 1 if i < 3 else 4, lies)) for i in range(10)]
    assert (outcomes[-1].excluded, outcomes[-1].fused) == ({"v0"}, {"v1", "v2", "v3"})


def test_two_liars_cannot_accuse_a_vehicle_of_hiding_a_car_that_never_was(prbi, road):
    def faint_ghost(boxes):
        return Boxes.join([boxes, Boxes.of(GHOSTS.values[0], [0.8])])

    lies = {"v0": faint_ghost, "v1": faint_ghost, "v2": without(GHOSTS.xy)}
    outcomes = [prbi.run(road().frame(i, 3, lies)) for i in range(200)]
    assert any(o.verifications for o in outcomes[1:])
    assert not any(o.trust["v2"].failures for o in outcomes)


def test_two_floods_that_agree_do_not_outvote_three_honest_vehicles(prbi, road):
    outcome = prbi.run(road().frame(0, 5, dict.fromkeys(["v0", "v1"], lambda boxes: GHOSTS)))
    assert outcome.fused == {"v2", "v3", "v4"}


@pytest.mark.parametrize("lie", [ghosts(1), ghosts(12), without([(9, 4)])])
def test_a_panel_spreads_its_work_and_every_decode_is_counted(prbi, road, lie):
    decoded, outcomes = [], []

    def counted(frame):
        return replace(frame, detect=lambda groups: decoded.extend(groups) or frame.detect(groups))

    for i in range(30):
        before = len(decoded)
        outcomes.append(prbi.run(counted(road().frame(i, 5, {"v1": lie} if i >= 5 else {}))))
        assert outcomes[-1].decodes == len(decoded) - before
    checks = [o.verifications for o in outcomes[1:] if o.verifications]
    assert outcomes[-1].excluded == {"v1"}
    assert max(checks) <= 3 and sum(checks) <= 2.5 * len(checks)


def test_a_ghost_that_lasts_two_frames_is_judged_after_it_has_gone(prbi, road):
    for i in range(12):
        outcome = prbi.run(road().frame(i, 5, {"v1": ghosts(1)} if i in (5, 6) else {}))
    assert outcome.excluded == {"v1"}


def test_a_vehicle_that_once_disagrees_on_many_cars_is_held_and_then_cleared(prbi, road):
    lies = {"v1": ghosts(9)}
    outcomes = [prbi.run(road().frame(i, 5, lies if i == 5 else {})) for i in range(20)]
    assert not any(o.alarm or o.excluded for o in outcomes)
    assert outcomes[6].trust["v1"].verdict is Verdict.SUSPECT and "v1" not in outcomes[6].fused
    assert (len(outcomes[-1].fused), outcomes[-1].mode) == (5, Mode.VERIFIED)


def test_a_restless_detector_costs_few_decodes(prbi, road):
    def flicker(index):
        return lambda boxes: Boxes.join([without(GHOSTS.xy)(boxes), GHOSTS[[index * 7 % 18]]])

    frames = (road().frame(i, 5, {f"v{n}": flicker(i) for n in range(5)}) for i in range(300))
    outcomes = [prbi.run(frame) for frame in frames]
    assert 1.05 < mean(o.decodes for o in outcomes) < 1.3
    assert not any(o.excluded for o in outcomes)


def test_lies_with_one_witness_do_not_wear_the_watch_out(prbi, road):
    def flicker(index):
        return lambda boxes: Boxes.join([without(GHOSTS.xy)(boxes), GHOSTS[[1 + index % 17]]])

    for i in range(30):
        lies = dict.fromkeys(["v1", "v2"], flicker(i)) if i >= 5 else {}
        assert not prbi.run(road().frame(i, 3, lies)).excluded
    for i in range(30, 40):
        outcome = prbi.run(road().frame(i, 3, {"v1": ghosts(1)}))
    assert outcome.excluded == {"v1"}


def test_asking_who_would_be_blamed_hears_the_panels_out_and_changes_nothing(prbi, road):
    for i in range(5):
        prbi.run(road().frame(i))
    assert prbi.would_blame(road().frame(5, 5, {"v1": ghosts(9)})) == {"v1"}
    assert not prbi.would_blame(road().frame(5))
    assert prbi.run(road().frame(5)).decodes == 1
