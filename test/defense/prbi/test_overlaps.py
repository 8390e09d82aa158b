"""A liar lays a box over a real object, mostly where nobody looks, so that one must give way."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prbi_ros import Boxes, DefenseConfig, Mode, make_defense
from prbi_ros.geometry.boxes import BUS, CAR, PEDESTRIAN

NEAR = np.tile(np.arange(80) < 66, (80, 1))
"""It ends 26 m to the east."""
SHORT = np.tile(np.arange(80) < 60, (80, 1))
SPOT = (25, -2)
SIZES = {CAR: (4.5, 1.9), PEDESTRIAN: (0.6, 0.6)}


def adding(x, length_m, width_m, score, kind):
    box = Boxes.of([x, SPOT[1], 0.8, length_m, width_m, 1.6, 0], scores=[score], classes=[kind])
    return lambda boxes: Boxes.join([boxes, box])


def real(kind, score):
    return adding(SPOT[0], *SIZES[kind], score, kind)


def cover(length_m=16.0):
    return adding(SPOT[0] + 0.29 * length_m, length_m, 2.6, 0.99, BUS)


def run(road, fleet, witnesses, lies, start=0):
    """Only the witnesses, and those who tell the `lies`, cover the spot."""
    defense = make_defense(DefenseConfig())
    masks = {f"v{v}": SHORT for v in range(fleet)} | dict.fromkeys(witnesses, NEAR)
    for i in range(14):
        frame = road().frame(i, fleet, witnesses | (lies if i >= start else {}), masks)
        yield defense.run(replace(frame, range_m=40.0))


def score_at_spot(outcome):
    return outcome.boxes.scores[np.hypot(*(outcome.boxes.xy - SPOT).T) < 0.5].sum()


@settings(max_examples=30)
@given(
    kind=st.sampled_from(list(SIZES)),
    score=st.floats(0.5, 0.95),
    witness=st.sampled_from(["v0", "v1"]),
    length_m=st.floats(22, 30),
    start=st.integers(0, 6),
)
def test_one_liar_covers_up_nothing_that_has_a_steady_witness(
    road, kind, score, witness, length_m, start
):
    for outcome in run(road, 3, {witness: real(kind, score)}, {"v2": cover(length_m)}, start):
        assert score_at_spot(outcome) > 0.3


@pytest.mark.parametrize("start", [0, 6])
def test_a_long_box_is_not_taken_for_a_faint_car_that_stands_apart(road, start):
    lies = {"v1": adding(SPOT[0] + 4, 30, 2.6, 0.99, BUS)}
    assert all(score_at_spot(o) > 0.3 for o in run(road, 2, {"v0": real(CAR, 0.55)}, lies, start))


@pytest.mark.parametrize("kind", SIZES)
def test_no_number_of_peers_covers_up_what_the_ego_sees(road, kind):
    lies = dict.fromkeys(["v1", "v2", "v3"], cover())
    assert all(score_at_spot(o) > 0.3 for o in run(road, 4, {"v0": real(kind, 0.6)}, lies, 4))


@pytest.mark.parametrize("liars", [["v2"], ["v0"], ["v2", "v3"]])
def test_two_objects_that_stay_in_one_place_are_not_verified(road, liars):
    lies = dict.fromkeys(liars, cover())
    modes = [o.mode for o in run(road, 4, {"v1": real(PEDESTRIAN, 0.8)}, lies, 5)]
    assert modes[1:5] == [Mode.VERIFIED] * 4 and modes[7:] == [Mode.IDENTIFYING] * 7


@pytest.mark.parametrize(
    "seeing, score", [(["v2"], 0.35), (["v0"], 0.6), (["v2", "v3"], 0.6), (["v0", "v2", "v3"], 0.9)]
)
def test_a_glimpse_of_a_bus_that_passes_for_a_person_gives_way(road, seeing, score):
    buses = dict.fromkeys(seeing, cover())
    *_, last = run(road, 4, {"v1": real(PEDESTRIAN, score)} | buses, {})
    assert score_at_spot(last) == 0 and last.mode is Mode.VERIFIED
