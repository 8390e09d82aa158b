import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.geometry.poses import pose_from_euler, yaw_of
from prbi_ros.link.arrivals import Arrival
from prbi_ros.link.collection import DeadlineCollector
from prbi_ros.link.config import Timing
from prbi_ros.link.pose_history import PoseHistory

MS = 1_000_000
START = 1_000_000


def arrival(vehicle_id, stamp_ms, arrived_ms=0, sweep=True):
    """Its features are its own stamp, and it drives along x at 10 m/s."""
    pose = pose_from_euler(stamp_ms / 100, 0)
    times = (START + stamp_ms) * MS, (START + arrived_ms) * MS
    return Arrival(vehicle_id, *times, pose, (stamp_ms,) if sweep else None)


class Run:
    """Plays (vehicle, stamp, arrival) in the order of arrival, with the node's timer between."""

    def __init__(self, events, listed=("a",), deadline_ms=100, max_age_s=0):
        self.drops, self.frames, self.published_ms = [], [], []
        self.collector = DeadlineCollector(
            "ego",
            listed,
            Timing(deadline_ms),
            lambda v, error: self.drops.append((v, error.cause)),
            max_age_s,
        )
        self.timer_ms = math.inf
        end = None, 0, max(event[2] for event in events) + 150
        for event in sorted([*events, end], key=lambda event: event[2]):
            while self.timer_ms < event[2]:
                self.play(None, 0, self.timer_ms)
            self.play(*event)

    def play(self, vehicle_id, stamp_ms, now_ms, sweep=True):
        if vehicle_id == "pose":
            self.collector.add_localisation((START + stamp_ms) * MS, (START + now_ms) * MS)
        elif vehicle_id:
            self.collector.add(arrival(vehicle_id, stamp_ms, now_ms, sweep))
        for frame in self.collector.due((START + now_ms) * MS):
            self.frames.append(frame)
            self.published_ms.append(now_ms)
        self.timer_ms = now_ms + self.collector.wait_ns((START + now_ms) * MS) // MS

    @property
    def stamps_ms(self):
        return [frame.stamp_ns // MS - START for frame in self.frames]

    @property
    def members(self):
        return [" ".join(sorted(frame.features)) for frame in self.frames]


def sender(vehicle_id, frames, skew=0, delay=20, clock=0):
    return [(vehicle_id, 100 * i + skew + clock, 100 * i + skew + delay) for i in frames]


def test_a_complete_frame_does_not_wait():
    run = Run(sender("ego", range(3)) + sender("a", range(3), delay=45))
    assert (run.members, run.published_ms, run.drops) == (["a ego"] * 3, [45, 145, 245], [])


def test_a_silent_peer_costs_the_deadline_for_a_second_and_then_nothing():
    run = Run(sender("ego", range(15)))
    waits = [at - 20 - stamp for at, stamp in zip(run.published_ms, run.stamps_ms, strict=True)]
    assert waits == [100] * 10 + [0] * 5


@pytest.mark.parametrize("skew", [-50, -20, 20, 49])
def test_unsynchronised_sweeps_join_the_nearest_frame(skew):
    run = Run(sender("ego", range(5)) + sender("a", range(5), skew=skew, delay=60))
    assert [frame.features["a"] for frame in run.frames] == [(100 * i + skew,) for i in range(5)]


def test_a_new_peer_behind_a_slow_radio_is_waited_for_from_then_on():
    run = Run(sender("ego", range(5)) + sender("new", range(2, 5), delay=90), listed=())
    assert run.members == ["ego"] * 3 + ["ego new"] * 2


def test_the_first_frame_waits_for_peers_that_are_not_listed():
    run = Run(sender("ego", range(2)) + sender("new", range(2), delay=90), listed=())
    assert run.members == ["ego new"] * 2


def test_late_and_repeated_features_are_counted_and_never_fused():
    peer = [("a", 0, 30), ("a", 0, 35), ("a", 200, 230), ("a", 100, 400), ("ego", 200, 410)]
    run = Run(sender("ego", range(3)) + peer)
    assert run.members == ["a ego", "ego", "a ego"]
    assert run.drops == [("a", "duplicate"), ("a", "late"), ("ego", "duplicate")]


def test_features_out_of_order_reach_their_own_frames():
    run = Run([("ego", 100, 120), ("ego", 0, 125), ("a", 100, 130), ("a", 0, 140)])
    assert [frame.features for frame in run.frames] == [{"a": (t,), "ego": (t,)} for t in (0, 100)]


@pytest.mark.parametrize("clock", [-86_400_000, -3000, -400, 200, 900, 3000, 86_400_000])
def test_a_peer_whose_clock_is_off_is_left_out_and_delays_nothing(clock):
    run = Run(sender("ego", range(20)) + sender("a", range(1, 20), clock=clock), listed=())
    assert run.members == ["ego"] * 20
    assert run.published_ms[12:] == [100 * i + 20 for i in range(12, 20)]
    assert {cause for _, cause in run.drops} <= {"stamp", "late"} and run.drops


@pytest.mark.parametrize("clock", [-500_000, 500_000])
def test_a_fleet_on_another_clock_than_the_node_is_fused(clock):
    run = Run(sender("ego", range(5), clock=clock) + sender("a", range(5), -40, clock=clock))
    assert run.members == ["a ego"] * 5


def test_the_output_goes_on_from_the_peers_while_the_ego_is_down():
    run = Run(sender("ego", [0, 1, 2, 9, 10]) + sender("a", range(11), skew=30))
    assert run.stamps_ms == [0, 100, 200, 500, 600, 700, 800, 900, 1000]
    assert run.members == ["a ego"] * 3 + ["a"] * 4 + ["a ego"] * 2
    assert run.frames[3].map_from_ego[0, 3] == pytest.approx(5.0)
    assert not any(frame.after_jump for frame in run.frames)


def test_the_output_goes_on_after_a_last_sweep_that_was_very_late():
    run = Run([("ego", 0, 20), ("ego", 100, 1200), *sender("a", range(12, 30))])
    assert run.members[-3:] == ["a"] * 3


def test_nothing_is_made_up_when_everybody_is_silent():
    run = Run(sender("ego", [0, 20]) + sender("a", [0, 20]))
    assert run.stamps_ms == [0, 2000]


def test_a_clock_that_stands_still_does_not_stop_the_output():
    run = Run([("ego", 100 * i, 0) for i in range(20)])
    assert run.published_ms.count(0) == 13


def test_peers_that_left_are_forgotten_even_if_the_ego_never_came():
    run = Run([(f"guest_{i}", 100 * i, 100 * i) for i in range(100)])
    assert len(run.collector._peers) <= 20


def test_a_vehicle_without_a_sweep_is_not_waited_for():
    run = Run([("ego", 0, 20), ("a", 0, 25, False)])
    assert (run.members, run.published_ms) == (["ego"], [25])


@pytest.mark.parametrize("jump", [-1000, -600_000, 600_000])
def test_a_jump_of_the_stamps_starts_anew(jump):
    before = sender("ego", range(10)) + sender("a", range(10), delay=30)
    after = sender("ego", range(10, 15), clock=jump) + sender("a", range(10, 15), 0, 30, jump)
    run = Run(before + after)
    assert run.stamps_ms[10:] == [100 * i + jump for i in range(11, 15)]
    assert [frame.after_jump for frame in run.frames] == [False] * 10 + [True] + [False] * 3
    assert run.members[10:] == ["a ego"] * 4


def test_a_clock_that_goes_back_starts_anew_at_once():
    run = Run(sender("ego", range(10)) + sender("a", range(10)))
    run.play("ego", 0, 20)
    run.play("a", 0, 20)
    assert (run.stamps_ms[-1], run.members[-1], run.frames[-1].after_jump) == (0, "a ego", True)


def test_one_wild_stamp_of_the_ego_resets_nothing():
    run = Run([*sender("ego", range(5)), ("ego", 9_000_000, 250)], listed=())
    assert (run.stamps_ms, run.drops) == ([0, 100, 200, 300, 400], [("ego", "stamp")])
    assert not any(frame.after_jump for frame in run.frames)


def carrying(events, **options):
    return Run(events, deadline_ms=Timing().deadline_ms, max_age_s=0.5, **options)


def ages_ms(run, vehicle_id="a"):
    """Return the age of a vehicle's features in each frame, by their stamp."""
    found = (frame.features.get(vehicle_id) for frame in run.frames)
    return [sent and at - sent[0] for sent, at in zip(found, run.stamps_ms, strict=True)]


def test_by_default_no_frame_waits_and_each_takes_the_newest_features():
    run = carrying(sender("ego", range(8)) + sender("a", range(5), delay=290))
    assert run.published_ms == [100 * i + 20 for i in range(8)]
    assert (ages_ms(run), run.drops) == ([None] * 3 + [300] * 5, [])


def test_one_message_serves_until_it_is_too_old_for_the_defense():
    events = sender("ego", range(8)) + sender("a", [0], delay=10)
    assert ages_ms(carrying(events)) == [0, 100, 200, 300, 400, 500, None, None]
    assert ages_ms(Run(events, deadline_ms=0)) == [0] + [None] * 7


def test_a_slow_ego_takes_the_features_of_its_own_time_and_not_newer_ones():
    run = carrying(sender("ego", range(5), delay=250) + sender("a", range(8)))
    assert ages_ms(run) == [0] * 5


@pytest.mark.parametrize("clock", [-300, 200, 400])
def test_a_clock_that_is_somewhat_off_reaches_a_defense_that_can_repair_it(clock):
    run = carrying(sender("ego", range(9)) + sender("a", range(9), delay=10, clock=clock))
    assert (ages_ms(run), run.drops) == ([-clock] * 9, [])


def test_at_20_hz_a_lost_message_spoils_one_frame_and_no_more():
    events = [("ego", 50 * i, 50 * i + 10) for i in range(12)]
    run = Run(events + [("a", 50 * i, 50 * i + 30) for i in range(12) if i != 4])
    ages = ages_ms(run)
    assert abs(ages.pop(4)) == 50 and ages == [0] * 11


@pytest.mark.parametrize("max_age_s", [0, 0.5])
@pytest.mark.parametrize("localised", [False, True])
@pytest.mark.parametrize("start", [0, 5])
@pytest.mark.parametrize("lie", [90, 300, 3000, 86_400_000, -300, -3000])
def test_the_egos_stamps_neither_drop_its_peers_nor_stop_the_output(
    lie, start, localised, max_age_s
):
    events = sender("a", range(30), delay=10) + sender("b", range(30), delay=10)
    events += sender("ego", range(start)) + sender("ego", range(start, 30), clock=lie)
    run = Run(events + localised * sender("pose", range(30), delay=5), (), 0, max_age_s)
    assert not any(frame.after_jump for frame in run.frames)
    # The first wild stamp makes no frame, and nor does one that repeats an earlier sweep's.
    assert len(run.frames) >= 28 and run.stamps_ms == sorted(set(run.stamps_ms))
    assert all({"a", "b"} <= frame.features.keys() for frame in run.frames[3:])
    late_ms = np.subtract(run.published_ms, run.stamps_ms)
    assert 0 <= min(late_ms) <= max(late_ms) <= 320


@pytest.mark.parametrize("clock", [0, 500_000])
def test_not_even_a_majority_moves_the_time_of_an_ego_that_is_localised(clock):
    events = sender("pose", range(20), delay=5, clock=clock)
    events += sender("honest", range(20), delay=10, clock=clock)
    for liar in ("ego", "a", "b"):
        events += sender(liar, range(5), clock=clock)
        events += sender(liar, range(5, 20), clock=clock + 3000)
    run = carrying(events)
    assert not any(frame.after_jump for frame in run.frames)
    assert run.members[-5:] == ["honest"] * 5
    assert run.stamps_ms[-1] == 1900 + clock


def test_a_bag_that_loops_without_a_clock_starts_anew_with_its_poses():
    events = []
    for v, delay in (("pose", 5), ("a", 10), ("ego", 20)):
        events += sender(v, range(10), 0, delay, -500_000)
        events += sender(v, range(10, 20), 0, delay, -501_000)
    run = carrying(events)
    assert run.stamps_ms == [100 * i - 500_000 for i in range(10)] * 2
    assert [frame.after_jump for frame in run.frames].index(True) == 10
    assert ages_ms(run)[11:] == [0] * 9


def test_an_ego_that_falls_behind_comes_back_into_the_frames():
    events = sender("ego", range(5)) + sender("ego", range(5, 25), delay=620)
    run = carrying(events + sender("a", range(30)))
    assert run.members[-8:] == ["a ego"] * 8 and ages_ms(run, "ego")[-8:] == [0] * 8


def test_a_very_slow_ego_without_peers_keeps_its_own_features():
    run = carrying(sender("pose", range(30), delay=5) + sender("ego", range(10), delay=1500))
    assert (run.members, run.drops) == (["ego"] * 10, [])


EVENTS = st.tuples(
    st.sampled_from(["ego", "a", "b"]), st.integers(-900, 3000), st.integers(0, 2000)
)


@given(st.lists(EVENTS, min_size=1, max_size=80), st.sampled_from([0, 100]))
def test_every_message_is_in_a_frame_or_is_counted_once(events, deadline_ms):
    run = Run(events, deadline_ms=deadline_ms, max_age_s=0.5)
    run.play(None, 0, 10_000)
    used = {arrival for frame in run.frames for arrival in frame.arrivals.values()}
    assert len(used) + len(run.drops) == len(events)


STAMPS = st.integers(-200, 1200) | st.integers(-(10**6), 10**9)


@given(st.lists(st.tuples(st.sampled_from("abc"), STAMPS, st.integers(0, 950)), max_size=80))
def test_no_peer_can_stall_add_or_reset_a_frame(events):
    run = Run(sender("ego", range(10)) + events)
    assert run.stamps_ms == list(range(0, 1000, 100))
    for frame, stamp_ms, at_ms in zip(run.frames, run.stamps_ms, run.published_ms, strict=True):
        assert at_ms <= stamp_ms + 120 and not frame.after_jump
        assert all(abs(features[0] - stamp_ms) <= 60 for features in frame.features.values())


def test_poses_are_blended_the_short_way_round_and_reckoned_for_a_second():
    history = PoseHistory()
    history.add(0, pose_from_euler(500_000, 5_000_000, yaw=3.1))
    history.add(100 * MS, pose_from_euler(500_002, 5_000_000, yaw=-3.1))
    assert abs(yaw_of(history.at(50 * MS))) == pytest.approx(np.pi)
    along = [history.at(ms * MS)[0, 3] - 500_000 for ms in (-10, 25, 200, 60_000)]
    assert along == pytest.approx([0, 0.5, 4, 22])
