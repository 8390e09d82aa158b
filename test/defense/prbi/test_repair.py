"""Honest faults are repaired or named, and never punished."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes, Coverage, DefenseConfig, Frame, Grid, Mode, Vehicle, make_defense
from prbi_ros.geometry.poses import pose_from_euler

PLACES = np.array([(-19, -8), (-11, 4), (-4, 11), (3, -7), (8, 5), (15, 12), (20, -9), (-14, 15)])
SPEEDS = np.array([(9, 0), (-7, 0), (0, 0), (9, 0), (-7, 0), (0, 0), (9, 0), (0, 0)])
ONLY_PEERS = 7


def cars_at(time_s):
    return Boxes.of([(*xy, 0.8, 4.5, 1.9, 1.6, 0) for xy in PLACES + SPEEDS * time_s])


def frame(index, fleet=3, error=(0, 0, 0), late_s=0.0, stamped=True, ego_error=(0, 0, 0), jump=0):
    """The ego misses one car. `v1` has the error of pose, and its sweep is `late_s` old."""
    localised = pose_from_euler(0, jump)
    whole, vehicles = np.ones((90, 90), bool), {}
    for number in range(fleet):
        x, y, yaw = {0: ego_error, 1: error}.get(number, (0, 0, 0))
        pose, age_s = pose_from_euler(x, y, yaw=yaw), late_s * (number == 1)
        cars, mask = cars_at(index / 10 - age_s), whole
        if number == 0:
            cars, mask = cars[:ONLY_PEERS], whole & (np.arange(90) < 59)[:, None]
        coverage = Coverage(Grid(x, y, yaw, 1.0, 90), mask)
        vehicles[f"v{number}"] = Vehicle(pose, coverage, age_s * stamped, cars.transformed(pose))

    def detect(groups):
        return [cars_at(index / 10).transformed(localised) for _ in groups]

    return Frame(index / 10, "v0", localised, 40.0, vehicles, detect)


def assert_right(outcome, index):
    gaps_m = np.abs(outcome.boxes.centres()[:, None] - cars_at(index / 10).centres())
    assert len(outcome.boxes) == len(PLACES) and gaps_m.min(axis=0).max() < 0.25
    assert not outcome.excluded


def test_a_jump_that_chance_made_is_undone_though_nothing_is_lost_in_plain_view(prbi):
    """The peer covers next to nothing, and for two frames its boxes happen to fit a shift."""
    for i in range(16):
        sent = frame(i, 3, error=(4, 3, 0) if i < 2 else (0, 0, 0))
        peer = sent.vehicles["v1"]
        thin = replace(peer.coverage, mask=np.zeros_like(peer.coverage.mask))
        vehicles = {**sent.vehicles, "v1": replace(peer, coverage=thin)}
        outcome = prbi.run(replace(sent, vehicles=vehicles))
        if i == 1:
            assert outcome.trust["v1"].offset.x_m < -3
    assert_right(outcome, i)
    assert abs(outcome.trust["v1"].offset.x_m) < 0.2


@pytest.mark.parametrize("shared, mode", [(2, Mode.IDENTIFYING), (5, Mode.VERIFIED)])
def test_a_large_repair_is_verified_only_while_enough_objects_bear_it_out(prbi, shared, mode):
    for i in range(12):
        sent = frame(i, 3, error=(4, 3, 0))
        peer = sent.vehicles["v1"]
        if i > 5:
            thin = replace(peer.coverage, mask=np.zeros_like(peer.coverage.mask))
            peer = replace(peer, coverage=thin, boxes=peer.boxes[:shared])
        outcome = prbi.run(replace(sent, vehicles={**sent.vehicles, "v1": peer}))
    assert outcome.mode is mode and not outcome.excluded


def test_what_a_large_repair_leaves_over_does_not_move_the_egos_boxes(prbi):
    """As with a rolling sweep, no one offset explains where the peer has the moving cars."""
    for i in range(20):
        sent = frame(i, 2, error=(1.5, 1, 0))
        peer = sent.vehicles["v1"].boxes
        peer.values[:, 0] += (0.15, 0.15, 0, -0.15, -0.15, 0, 0, 0)
        outcome = prbi.run(sent)
    gaps_m = np.abs(outcome.boxes.centres()[:, None] - cars_at(i / 10).centres()[:ONLY_PEERS])
    assert gaps_m.min(axis=0).max() < 0.015


@settings(max_examples=30)
@given(st.floats(-4, 4), st.floats(-4, 4), st.floats(-0.03, 0.03), st.integers(2, 4), st.booleans())
def test_an_error_of_pose_is_found_and_reported(x, y, yaw, fleet, from_the_start):
    defense = make_defense(DefenseConfig())
    for i in range(14):
        outcome = defense.run(
            frame(i, fleet, (x, y, yaw) if from_the_start or i > 4 else (0, 0, 0))
        )
        assert not outcome.excluded
    assert_right(outcome, i)
    offset = outcome.trust["v1"].offset
    assert (offset.x_m, offset.y_m) == pytest.approx((-x, -y), abs=0.25) and offset.placed


@settings(max_examples=20)
@given(st.floats(0.1, 0.45), st.booleans(), st.integers(2, 3))
def test_a_late_sweep_is_carried_forward_whatever_its_stamp_says(late_s, stamped, fleet):
    defense = make_defense(DefenseConfig())
    for i in range(16):
        outcome = defense.run(frame(i, fleet, late_s=late_s, stamped=stamped))
        assert not outcome.excluded
    assert_right(outcome, i)
    assert outcome.trust["v1"].offset.age_s == pytest.approx(late_s, abs=0.03)


def braking_at(time_s):
    """After a second, the moving cars stop from about 15 m/s, at up to 8 m/s²."""
    braked_s = min(max(time_s - 1, 0), 2)
    return cars_at(1.8 * (min(time_s, 1) + braked_s - braked_s**2 / 4) - 2)


@settings(max_examples=10)
@given(st.floats(0.3, 0.49), st.integers(1, 4))
def test_late_peers_do_not_carry_a_braking_car_past_where_the_ego_sees_it(late_s, peers):
    defense, pose = make_defense(DefenseConfig()), np.eye(4)
    coverage = Coverage(Grid(0, 0, 0, 1.0, 120), np.ones((120, 120), bool))
    for i in range(36):
        ages_s, now = enumerate([0.0] + [late_s] * peers), braking_at(i / 10)
        vehicles = {f"v{n}": Vehicle(pose, coverage, s, braking_at(i / 10 - s)) for n, s in ages_s}
        outcome = defense.run(Frame(i / 10, "v0", pose, 55.0, vehicles, partial(echo, now)))
        gaps_m = np.abs(outcome.boxes.centres()[:, None] - now.centres())
        assert not outcome.excluded
        assert i < 10 or (len(outcome.boxes) == len(now) and gaps_m.min(axis=0).max() < 0.25)


def echo(boxes, groups):
    return [boxes for _ in groups]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"error": (14, 9, 0.5)}, "faulty: no pose or clock"),
        ({"late_s": 0.9}, "faulty: its sweep is 900 ms old"),
        ({"late_s": 0.9, "stamped": False}, "ms old"),
    ],
)
def test_a_peer_beyond_repair_is_left_out_as_faulty_and_returns_when_mended(prbi, fault, reason):
    outcomes = [prbi.run(frame(i, 3, **(fault if 4 < i < 16 else {}))) for i in range(24)]
    assert not any(o.excluded for o in outcomes)
    assert reason in outcomes[15].trust["v1"].reason and not outcomes[15].trust["v1"].offset.placed
    assert outcomes[15].fused == {"v0", "v2"} and len(outcomes[-1].fused) == 3
    assert_right(outcomes[15], 15)


def test_the_ego_alone_against_a_peer_that_cannot_be_placed_is_not_verified(prbi):
    outcomes = [prbi.run(frame(i, 2, (14, 9, 0.5) if i > 4 else (0, 0, 0))) for i in range(12)]
    assert {(o.mode, o.fused) for o in outcomes[6:]} == {(Mode.IDENTIFYING, frozenset(["v0"]))}


@pytest.mark.parametrize("rate_m", [0.1, 5.0])
def test_an_ego_encoder_that_leaves_the_localisation_does_not_take_the_map_along(prbi, rate_m):
    for i in range(21):
        outcome = prbi.run(frame(i, 3, ego_error=(0, min(rate_m * max(i - 4, 0), 5), 0)))
    assert_right(outcome, i)


def test_when_the_egos_localisation_jumps_the_output_follows_it_and_is_in_doubt(prbi):
    for i in range(12):
        jump = 3.0 * (i > 4)
        outcome = prbi.run(frame(i, 3, ego_error=(0, jump, 0), jump=jump))
    assert np.sort(outcome.boxes.xy[:, 1]) == pytest.approx(np.sort(PLACES[:, 1]) + 3, abs=0.25)
    assert outcome.mode is Mode.IDENTIFYING and not outcome.excluded


@settings(max_examples=15)
@given(st.floats(0, 0.7), st.floats(0, 2 * np.pi))
def test_one_badly_seen_car_does_not_move_all_that_a_sound_peer_sees(error_m, direction):
    defense, shared = make_defense(DefenseConfig()), 2
    for i in range(30):
        whole = frame(i, 2)
        ego, own = whole.vehicles["v0"], Boxes.of(cars_at(i / 10).values[[shared]], [0.7])
        own.values[0, :2] += error_m * np.cos(direction), error_m * np.sin(direction)
        blind = Coverage(ego.coverage.grid, np.zeros_like(ego.coverage.mask))
        vehicles = {**whole.vehicles, "v0": replace(ego, coverage=blind, boxes=own)}
        outcome = defense.run(replace(whole, vehicles=vehicles))
    offset = outcome.trust["v1"].offset
    assert np.hypot(offset.x_m, offset.y_m) < 0.01 + 0.4 * error_m


@settings(max_examples=15)
@given(st.floats(1.5, 5), st.floats(0, 2 * np.pi), st.integers(2, 5))
def test_convicted_vehicles_cannot_move_the_map_even_with_the_ego_among_them(
    shift_m, direction, fleet
):
    defense, error = make_defense(DefenseConfig()), np.exp(1j * direction) * shift_m
    liars = [f"v{number}" for number in range(fleet + 1) if number != 2]
    for i in range(14):
        whole = frame(i, fleet + 1, (error.real, error.imag, 0))
        if i == 5:
            defense.restore(dict.fromkeys(liars, 0.0))
        if i >= 5:
            false = dict.fromkeys(liars[1:], whole.vehicles["v1"])
            whole = replace(whole, vehicles={**whole.vehicles, **false})
        outcome = defense.run(whole)
    assert outcome.excluded == set(liars)
    assert_right(replace(outcome, trust={}), i)


@settings(max_examples=15)
@given(st.floats(1.5, 5), st.floats(0, 2 * np.pi))
def test_without_the_ego_one_of_two_peers_cannot_move_the_map(shift_m, direction):
    defense, error = make_defense(DefenseConfig()), np.exp(1j * direction) * shift_m
    for i in range(16):
        whole = frame(i, 3, (error.real, error.imag, 0) if i > 7 else (0, 0, 0))
        peers = {v: claims for v, claims in whole.vehicles.items() if v != "v0" or i < 5}
        outcome = defense.run(replace(whole, vehicles=peers))
    assert_right(outcome, i)


def test_an_ego_encoder_that_turns_away_from_the_localisation_does_not_turn_the_map(prbi):
    for i in range(20):
        outcome = prbi.run(frame(i, 3, ego_error=(0, 0, 0.008 * max(i - 4, 0))))
        gaps_m = np.abs(outcome.boxes.centres()[:, None] - cars_at(i / 10).centres())
        assert gaps_m.min(axis=0).max() < 0.3


@pytest.mark.parametrize("shown_m", [0, 3], ids=["features betray them", "features agree"])
def test_one_accomplice_does_not_get_a_misplaced_egos_frames_verified(prbi, shown_m):
    for i in range(10):
        whole, cars = frame(i, 5, error=(0, 3, 0), ego_error=(0, 3, 0)), cars_at(i / 10)
        shown = cars.transformed(pose_from_euler(0, shown_m))
        outcome = prbi.run(replace(whole, detect=lambda groups, b=shown: [b] * len(groups)))
        gaps_m = np.abs(outcome.boxes.centres()[:, None] - cars.centres()).min(axis=0)
        assert outcome.mode is not Mode.VERIFIED or gaps_m.max() < 0.6
