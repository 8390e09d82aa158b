import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros.geometry.boxes import PEDESTRIAN, Boxes
from prbi_ros.tracking.motion import Motion
from prbi_ros.tracking.tracker import Tracker


def cars(*places):
    return Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0) for x, y in places])


@given(st.floats(-33, 33), st.floats(-5, 5))
def test_an_object_keeps_its_id_and_gets_its_velocity(vx, vy):
    tracker = Tracker()
    outputs = [tracker.step(cars((vx * i / 10, vy * i / 10)), i / 10) for i in range(8)]
    assert [output.ids.tolist() for output in outputs] == [[0]] * 8
    assert outputs[-1].velocities[0] == pytest.approx((vx, vy), abs=0.05)


@pytest.mark.parametrize("lane_m", [-3.2, 3.5])
def test_a_young_track_that_is_lost_does_not_take_up_the_next_lanes_car(lane_m):
    tracker, places = Tracker(), {0: [(0, 0)], 1: [(0, 0)], 7: [(1, lane_m)]}
    for i in range(8):
        output = tracker.step(cars(*places.get(i, [])), i / 10)
    assert output.ids.tolist() == [1] and not output.velocities.any()


def people(*places):
    values = [(x, y, 0.9, 0.6, 0.6, 1.8, 0) for x, y in places]
    return Boxes.of(values, classes=[PEDESTRIAN] * len(places))


def test_a_person_seen_once_does_not_leap_to_the_next_one():
    tracker = Tracker()
    tracker.step(people((0, 0)), 0.0)
    assert tracker.step(people((2.5, 0)), 0.1).ids.tolist() == [1]


@given(st.floats(0, 6), st.floats(0, 6.3))
def test_a_person_who_breaks_into_a_run_is_followed(speed, heading):
    tracker, way = Tracker(), np.array([np.cos(heading), np.sin(heading)])
    speeds = np.clip((np.arange(30) - 10) * 0.5, 0, speed)
    for i, run_m in enumerate(np.cumsum(speeds) / 10):
        output = tracker.step(people(way * run_m), i / 10)
        assert output.ids.tolist() == [0] and output.xy[0] == pytest.approx(way * run_m, abs=0.2)


def test_hard_braking_is_followed():
    tracker = Tracker()
    for time_s in np.arange(30) / 10:
        x = 25 * time_s - 4 * max(time_s - 1, 0) ** 2
        output = tracker.step(cars((x, 0)), time_s)
        assert output.ids.tolist() == [0] and output.xy[0, 0] == pytest.approx(x, abs=0.15)


def test_a_lost_object_is_predicted_briefly_and_ranks_lower():
    tracker = Tracker()
    outputs = [tracker.step(cars((i, 0)) if i < 5 else cars(), i / 10) for i in range(10)]
    assert [len(output) for output in outputs] == [1] * 8 + [0] * 2
    assert outputs[7].xy[0] == pytest.approx((7, 0), abs=0.05)
    assert outputs[7].scores[0] < outputs[5].scores[0] < outputs[0].scores[0] < outputs[4].scores[0]


@pytest.mark.parametrize("time_s", [-3.0, 2.0])
def test_a_jump_in_time_ends_every_track_and_no_id_is_used_again(time_s):
    tracker = Tracker()
    for i in range(4):
        tracker.step(cars((0, 0), (9, 0)), i / 10)
    assert tracker.step(cars((0, 0)), time_s).ids.tolist() == [2]


def test_classes_pass_through_and_the_input_is_left_alone():
    person = Boxes.of([0, 0, 0.9, 0.6, 0.6, 1.8, 0], classes=[PEDESTRIAN])
    assert Tracker().step(person, 0.0).classes.tolist() == [PEDESTRIAN]
    assert person.ids.tolist() == [-1]


def test_late_sightings_give_the_present_position():
    age_s, variance = np.array([0.3]), np.array([0.01])
    motion = Motion.first_seen(np.array([-6 + 0j]), variance, age_s, np.ones((1, 2)))
    for i in range(1, 6):
        motion.predict(0.1, np.ones((1, 2)))
        place = np.array([2.0 * i - 6], complex)
        motion.update(np.array([0]), place, variance, age_s, np.ones(1, complex))
    assert motion.position[0] == pytest.approx(10, abs=0.05)
