"""The guarantees of docs/defenses.md on single objects."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes, DefenseConfig, Mode, Status, make_defense
from prbi_ros.defense.prbi.notes import Notes
from prbi_ros.geometry.boxes import BUS, CAR, PEDESTRIAN, TRUCK

GHOSTS = Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0) for y in (-3, -14, 16) for x in range(-20, 21, 8)])
WEST = np.tile(np.arange(80) < 40, (80, 1))
SIZES = {"car": (4.5, 1.9, 1.6), "lorry": (7.5, 2.5, 3.2), "pedestrian": (0.7, 0.6, 1.8)}
CLASSES = {"car": CAR, "lorry": TRUCK, "pedestrian": PEDESTRIAN}


def all_as(name, boxes):
    """Return road users of one kind, where these boxes stand."""
    values = boxes.values.copy()
    values[:, 3:6] = SIZES[name]
    return Boxes.of(values, classes=np.full(len(values), CLASSES[name]))


def ghosts(count):
    return lambda boxes: Boxes.join([without(GHOSTS.xy)(boxes), GHOSTS[:count]])


def without(spots):
    return lambda boxes: boxes[~(boxes.xy[:, None] == spots).all(axis=2).any(axis=1)]


def lie_about(victim, kind, step):
    """Return a lie about one object, `step` frames after it began."""
    false = Boxes.of(victim.values.copy(), classes=victim.classes)
    if kind == "reshape":
        false.values[0, 3:5] *= 1 + 0.04 * step
        false.values[0, 6] += 0.06 * step
    else:
        false.values[0, 1] += 3.0 if kind == "ghost" else min(0.25 * step, 3.0)
    parts = [false] * (kind != "remove")
    kept = (lambda boxes: boxes) if kind in ("ghost", "split") else without(victim.xy)
    return lambda boxes: Boxes.join([kept(boxes), *parts])


def status_at(outcome, xy):
    boxes = Boxes.join([outcome.boxes, outcome.rejected])
    return outcome.support[np.hypot(*(boxes.xy - xy).T).argmin()]


@settings(max_examples=60)
@given(
    kind=st.sampled_from(["ghost", "remove", "slide", "split", "reshape"]),
    size=st.sampled_from(list(SIZES)),
    fleet=st.integers(3, 6),
    liar=st.integers(0, 2),
    victim=st.integers(0, 11),
    lists=st.sampled_from(["matching", "honest", "none"]),
)
def test_one_liar_against_two_witnesses_changes_no_box(
    road, kind, size, fleet, liar, victim, lists
):
    cars = all_as(size, road().cars)
    scene, defense = road(cars), make_defense(DefenseConfig())
    for i in range(20):
        lies = {f"v{liar}": lie_about(cars[victim], kind, i - 5)} if i > 5 else {}
        outcome = defense.run(scene.frame(i, fleet, lies, lists=lists))
        boxes = outcome.boxes[outcome.boxes.scores >= 0.3]
        boxes = boxes[np.lexsort(np.rint(boxes.xy / 2 + 0.1).T[::-1])]
        assert boxes.values[:, :2] == pytest.approx(cars.xy, abs=0.4)
        assert boxes.values[:, 3:] == pytest.approx(cars.values[:, 3:], rel=0.15, abs=0.2)
        assert outcome.excluded <= set(lies)


@pytest.mark.parametrize("liar", ["v0", "v1"])
@pytest.mark.parametrize("kind", ["ghost", "remove", "slide", "split"])
def test_in_a_fleet_of_two_the_past_breaks_the_tie_and_the_frame_is_in_doubt(
    prbi, road, liar, kind
):
    cars = road().cars
    for i in range(22):
        outcome = prbi.run(
            road().frame(i, 2, {liar: lie_about(cars[7], kind, i - 5)} if i > 5 else {})
        )
        strong = outcome.boxes[outcome.boxes.scores >= 0.3]
        assert len(strong) == 12 and np.hypot(*(strong.xy - cars.xy[7]).T).min() < 0.5
    assert outcome.mode is Mode.IDENTIFYING and outcome.excluded <= {liar}


@pytest.mark.parametrize("seer", ["v0", "v1"])
def test_one_word_against_another_is_published_as_disputed(prbi, road, seer):
    (denier,) = {"v0", "v1"} - {seer}
    for i in range(40):
        outcome = prbi.run(road().frame(i, 2, {seer: ghosts(1)}))
        support = status_at(outcome, GHOSTS.xy[0])
        assert len(outcome.boxes) == 13 and not outcome.excluded
    assert (support.status, outcome.mode) == (Status.DISPUTED, Mode.IDENTIFYING)
    assert (support.seen_by, support.denied_by) == ({seer}, {denier})


@settings(max_examples=20)
@given(st.integers(2, 6), st.sets(st.integers(0, 11), min_size=1, max_size=3))
def test_what_the_ego_always_saw_is_never_dropped_in_a_verified_frame(road, fleet, hidden):
    defense, spots = make_defense(DefenseConfig()), road().cars.xy[sorted(hidden)]
    lies = {f"v{i}": without(spots) for i in range(1, fleet)}
    for i in range(14):
        outcome = defense.run(road().frame(i, fleet, lies))
        assert len(outcome.boxes) == 12 or "v0" not in outcome.fused
        assert outcome.mode is not Mode.VERIFIED or outcome.excluded or i < 2


@pytest.mark.parametrize("gap_m, deniers", [(0.8, set()), (2.0, {"v0", "v2"})])
def test_whoever_sees_two_people_as_one_does_not_deny_the_second(prbi, road, gap_m, deniers):
    people = all_as("pedestrian", road().cars)
    second = replace(people[7], values=people[7].values + [0, gap_m, 0, 0, 0, 0, 0])
    for i in range(6):
        outcome = prbi.run(road(people).frame(i, 3, {"v1": lambda b: Boxes.join([b, second])}))
    assert status_at(outcome, second.xy[0]).denied_by == deniers
    assert len(outcome.boxes) == 12 + (not deniers)


@pytest.mark.parametrize("name, status", [("pedestrian", Status.DISPUTED), ("car", None)])
def test_a_steady_sight_of_a_person_needs_no_high_score_to_dispute_a_denial(
    prbi, road, name, status
):
    objects = all_as(name, road().cars)

    def unsure(boxes):
        return replace(boxes, scores=np.where(boxes.xy[:, 0] > 0, 0.7, boxes.scores))

    masks = {"v0": WEST}
    for i in range(16):
        lies = {"v1": unsure} | ({"v2": without(objects[7].xy)} if i > 8 else {})
        outcome = prbi.run(road(objects).frame(i, 3, lies, masks))
    assert status_at(outcome, objects.xy[7]).status is (status or Status.SEEN_BY_ONE)
    assert (outcome.mode is Mode.VERIFIED) == (status is None)


@pytest.mark.parametrize("gap_m, deniers", [(0.5, set()), (3.0, {"v0"})])
def test_a_person_at_the_rim_of_a_shadow_is_not_denied(prbi, road, gap_m, deniers):
    person = all_as("pedestrian", Boxes.of([(-gap_m, -14, 0.9, 1, 1, 1, 0)]))
    for i in range(6):
        lies = {"v1": lambda boxes: Boxes.join([boxes, person])}
        outcome = prbi.run(road().frame(i, 2, lies, {"v0": WEST}))
    assert status_at(outcome, person.xy[0]).denied_by == deniers


def test_each_object_says_who_saw_it(prbi, road):
    for i in range(8):
        lies = dict.fromkeys(["v0", "v1", "v2"], without([(-18, 4)])) if i == 7 else {}
        masks = {"v1": WEST, "v2": WEST, "v3": WEST}
        if i == 7:
            lies["v3"] = lambda boxes: ghosts(1)(without([(-18, 4)])(boxes))
        outcome = prbi.run(road().frame(i, 4, lies, masks))
    found = {xy: status_at(outcome, xy) for xy in [(-9, 4), (9, 4), (-18, 4), (-20, -3)]}
    assert [(s.status, sorted(s.seen_by)) for s in found.values()] == [
        (Status.CONFIRMED, ["v0", "v1", "v2", "v3"]),
        (Status.SEEN_BY_ONE, ["v0"]),
        (Status.PREDICTED, []),
        (Status.REJECTED, ["v3"]),
    ]
    assert len(outcome.support) == len(outcome.boxes) + len(outcome.rejected) == 13


@pytest.mark.parametrize("change", [ghosts(1), without([(9, 4)])])
def test_a_change_that_everyone_sees_is_accepted(prbi, road, change):
    seen = {f"v{i}": change for i in range(5)}
    outcomes = [prbi.run(road().frame(i, 5, seen if i >= 5 else {})) for i in range(30)]
    assert all(o.mode is Mode.VERIFIED and len(o.fused) == 5 for o in outcomes[1:])
    assert len(outcomes[-1].boxes) == len(change(road().cars))


@pytest.mark.parametrize("liars", [["v3"], ["v1", "v2"]])
def test_a_lasting_ghost_is_pinned_on_its_senders(prbi, road, liars):
    for i in range(25):
        outcome = prbi.run(road().frame(i, 5, dict.fromkeys(liars, ghosts(1)) if i >= 5 else {}))
    assert outcome.excluded == set(liars)


def test_ghosts_added_one_by_one_do_not_become_the_reference(prbi, road):
    for i in range(25):
        outcome = prbi.run(road().frame(i, 5, dict.fromkeys(["v1", "v4"], ghosts(max(i - 4, 0)))))
    assert (outcome.excluded, len(outcome.boxes)) == ({"v1", "v4"}, 12)


def test_two_liars_cannot_convict_the_one_vehicle_that_contradicts_them(prbi, road):
    lies = dict.fromkeys(["v0", "v1"], ghosts(5))
    assert not any(prbi.run(road().frame(i, 3, lies)).excluded for i in range(60))


@pytest.mark.parametrize("liar", ["v0", "v3"])
def test_a_liar_who_is_heard_first_does_not_judge_the_rest(prbi, road, liar):
    for i in range(15):
        outcome = prbi.run(road().frame(i, [liar] if i < 3 else 4, {liar: lambda boxes: GHOSTS}))
        assert outcome.excluded <= {liar}
    assert (np.abs(outcome.boxes[outcome.boxes.scores >= 0.3].centres() - 9 - 4j) < 1e-9).sum() == 1
    assert (outcome.boxes.scores >= 0.3).sum() == 12


def test_two_floods_that_agree_do_not_outvote_three_honest_vehicles(prbi, road):
    for i in range(15):
        outcome = prbi.run(road().frame(i, 5, dict.fromkeys(["v0", "v1"], lambda boxes: GHOSTS)))
        assert outcome.excluded <= {"v0", "v1"} and outcome.mode is not Mode.VERIFIED
    assert all(np.abs(outcome.boxes.centres() - complex(9, y)).min() < 1e-9 for y in (-8, 4, 10))


@pytest.mark.parametrize("lift_m", [8.0, -8.0])
def test_one_peer_does_not_set_the_height_of_the_boxes(prbi, road, lift_m):
    def lifted(boxes):
        return replace(boxes, values=boxes.values + [0, 0, lift_m, 0, 0, 0, 0])

    outcomes = [prbi.run(road().frame(i, 2, {"v1": lifted}, {"v0": WEST})) for i in range(4)]
    assert outcomes[-1].boxes.values[:, 2] == pytest.approx([0.8] * 12)


def moving(victim, velocity, step):
    """Return a view in which one object has moved at `velocity`, in m/s, for `step` frames."""
    moved = Boxes.of(victim.values.copy(), classes=victim.classes)
    moved.values[0, :2] += np.multiply(velocity, step / 10)
    return lambda boxes: Boxes.join([without(victim.xy)(boxes), moved])


@pytest.mark.parametrize(
    "size, velocity, is_disputed",
    [("car", (0, -3), True), ("car", (3, 0), False), ("pedestrian", (0, -3), False)],
)
def test_a_lone_witness_cannot_move_a_long_object_sideways_unnoticed(
    prbi, road, size, velocity, is_disputed
):
    cars = all_as(size, road().cars)
    statuses = set()
    for i in range(22):
        lies = {"v1": moving(cars[7], velocity, max(i - 8, 0))}
        outcome = prbi.run(road(cars).frame(i, 2, lies, {"v0": WEST}))
        statuses |= {support.status for support in outcome.support}
    assert (Status.DISPUTED in statuses) == is_disputed


def test_a_car_whose_faint_boxes_jumped_about_is_not_taken_to_skid(prbi, road):
    car = road().cars[7]

    def seen(step):
        box = moving(car, (0, -5), min(step, 5))
        score = 0.35 if step < 5 else 0.9
        return lambda boxes: replace(b := box(boxes), scores=np.append(b.scores[:-1], score))

    for i in range(7):
        outcome = prbi.run(road().frame(i, 2, {"v1": seen(i)}, {"v0": WEST}))
        assert outcome.mode is not Mode.IDENTIFYING


@pytest.mark.parametrize("ego_mask, mode", [(WEST, Mode.IDENTIFYING), (None, Mode.VERIFIED)])
def test_an_object_that_skidded_stays_in_dispute_until_another_vehicle_sees_it(
    prbi, road, ego_mask, mode
):
    for i in range(45):
        moved = moving(road().cars[7], (0, -3), np.clip(i - 8, 0, 12))
        looks = i > 35 and ego_mask is None
        lies = {"v1": moved, "v0": moved} if looks else {"v1": moved}
        outcome = prbi.run(road().frame(i, 2, lies, {} if looks else {"v0": WEST}))
    assert outcome.mode is mode


@pytest.mark.parametrize(
    "blocker, place, is_disputed",
    [("lorry", (20, 0), False), ("lorry", (20, -14), True), ("pedestrian", (20, 0), True)],
)
def test_a_vehicle_hardly_denies_what_its_own_boxes_hide(prbi, road, blocker, place, is_disputed):
    near = all_as(blocker, Boxes.of([(10, 0, 1.6, 0, 0, 0, 0)]))
    cars = Boxes.join([road().cars[:6], near, Boxes.of([(*place, 0.8, 4.5, 1.9, 1.6, 0)])])
    for i in range(10):
        outcome = prbi.run(road(cars).frame(i, 2, {"v0": without(cars.xy[-1:])}))
    assert (status_at(outcome, place).status is Status.DISPUTED) == is_disputed


@pytest.mark.parametrize("size, stays", [((0.7, 0.6), True), ((9.0, 3.0), False)])
def test_a_false_person_on_a_faint_car_does_not_replace_it(prbi, road, size, stays):
    def faint(boxes):
        return replace(boxes, scores=np.full(len(boxes), 0.6))

    victim = road().cars[7]
    false = Boxes.of([(*victim.xy[0], 0.9, *size, 1.8, 0)], classes=[PEDESTRIAN])
    lies = dict.fromkeys(("v0", "v1", "v2"), faint)
    for i in range(14):
        if i == 8:
            lies["v2"] = lambda boxes: Boxes.join([faint(without(victim.xy)(boxes)), false])
        outcome = prbi.run(road().frame(i, 3, lies))
    assert (outcome.boxes.classes == CAR).sum() == 12
    assert (outcome.boxes.classes == PEDESTRIAN).any() == stays


def test_a_person_who_steps_out_beside_a_car_is_not_taken_for_it(prbi, road):
    car, fleet = road().cars[7], ("v0", "v1", "v2")
    person = Boxes.of(
        [(*(car.xy[0] + (0, 1.3)), 0.9, 0.7, 0.6, 1.8, 0)], [0.6], classes=[PEDESTRIAN]
    )
    lies = {"v1": lambda boxes: Boxes.join([without(car.xy)(boxes), person])}
    for i in range(12):
        outcome = prbi.run(road().frame(i, fleet, lies if i > 7 else {}))
    assert (outcome.boxes.classes == PEDESTRIAN).sum() == 1
    assert status_at(outcome, car.xy[0]).seen_by == {"v0", "v2"}


def test_a_long_bus_that_is_seen_from_both_ends_is_one_object(prbi, road):
    def end(x):
        bus = Boxes.of([(x, -16, 1.6, 12, 2.5, 3.2, 0)], [0.9], classes=[BUS])
        return lambda boxes: Boxes.join([boxes[boxes.classes != BUS], bus])

    for i in range(8):
        outcome = prbi.run(road().frame(i, 2, {"v0": end(-2.2), "v1": end(2.2)}))
    (row,) = np.flatnonzero(outcome.boxes.classes == BUS)
    assert outcome.support[row].seen_by == {"v0", "v1"} and not len(outcome.rejected)


def test_a_miss_at_the_limit_of_sight_is_not_held_against_a_witness():
    notes = Notes.first(np.array([[1.5], [4.5]]), np.zeros((2, 4)), *np.ones((2, 2)))
    saw, none = np.full((2, 1), 5.0), np.zeros(2, bool)
    for _ in range(8):
        notes.take_in(saw, 0 * saw, none, none)
    assert notes.denied[0, 0] < 0.1 and notes.denied[1, 0] > 3.5


@pytest.mark.parametrize("fleet, status", [(2, Status.DISPUTED), (4, Status.CONFIRMED)])
def test_a_box_far_from_the_others_is_a_dispute_unless_it_is_outvoted(prbi, road, fleet, status):
    victim = road().cars[7]
    turned = Boxes.of(victim.values + [0, 0, 0, 0, 0, 0, 1.2])
    lies = {"v1": lambda boxes: Boxes.join([without(victim.xy)(boxes), turned])}
    for i in range(9):
        outcome = prbi.run(road().frame(i, fleet, lies if i == 8 else {}))
    assert status_at(outcome, victim.xy[0]).status is status
    assert outcome.boxes.values[:, 6] == pytest.approx([0] * 12, abs=0.1)


@pytest.mark.parametrize("score, status", [(0.7, Status.CONFIRMED), (0.45, Status.DISPUTED)])
def test_a_sure_witness_and_a_clear_one_outvote_a_far_box(prbi, road, score, status):
    victim = road().cars[7]
    turned = Boxes.of(victim.values + [0, 0, 0, 0, 0, 0, 1.2])
    unsure = {"v2": lambda boxes: replace(boxes, scores=np.full(len(boxes), score))}
    lie = {"v1": lambda boxes: Boxes.join([without(victim.xy)(boxes), turned])}
    for i in range(9):
        outcome = prbi.run(road().frame(i, 3, unsure | (lie if i == 8 else {})))
    assert status_at(outcome, victim.xy[0]).status is status


@given(fleet=st.integers(2, 5), liar=st.integers(0, 1), score=st.floats(0.3, 1))
@settings(max_examples=10)
def test_one_liar_cannot_change_a_known_objects_class(road, fleet, liar, score):
    def relabel(boxes):
        return replace(boxes, classes=np.full(len(boxes), 7), scores=np.full(len(boxes), score))

    defense = make_defense(DefenseConfig())
    for i in range(10):
        outcome = defense.run(road().frame(i, fleet, {f"v{liar}": relabel} if i > 3 else {}))
        assert outcome.boxes.classes.tolist() == [1] * 12


def test_a_wrong_class_gives_way_to_all_its_witnesses(prbi, road):
    def trucks(boxes):
        return replace(boxes, classes=np.full(len(boxes), 2))

    for i in range(5):
        outcome = prbi.run(road().frame(i, 2, {"v0": trucks, "v1": trucks} if i < 3 else {}))
    assert outcome.boxes.classes.tolist() == [1] * 12


def test_a_short_view_of_a_long_bus_joins_the_whole_one(prbi, road):
    def seen(x, length_m):
        bus = Boxes.of([x, 17, 1.6, length_m, 2.5, 3.2, 0], classes=[BUS])
        return lambda boxes: Boxes.join([boxes, bus])

    for i in range(8):
        outcome = prbi.run(road().frame(i, 2, {"v0": seen(0, 18), "v1": seen(5.5, 7)}))
    (row,) = np.flatnonzero(outcome.boxes.classes == BUS)
    assert outcome.support[row].seen_by == {"v0", "v1"} and not len(outcome.rejected)


@pytest.mark.parametrize("is_strict", [False, True])
def test_strict_coverage_of_half_a_ghost_denies_it(prbi, road, is_strict):
    ghost = Boxes.of([0, 20.2, 0.8, 4.5, 1.9, 1.6, 0], scores=[0.98])
    south = np.tile(np.arange(80)[:, None] < 61, (1, 80))
    lies = {"v1": lambda boxes: Boxes.join([boxes, ghost])}
    for i in range(6):
        frame = road().frame(i, 2, lies, {"v0": south})
        vehicles = {v: replace(c, covers_strictly=is_strict) for v, c in frame.vehicles.items()}
        outcome = prbi.run(replace(frame, vehicles=vehicles))
    score = outcome.boxes.scores[outcome.boxes.xy[:, 1] > 19].sum()
    assert (score < 0.3) == is_strict
