"""Lists that no detector would give, but that a sender or a user's model can."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prbi_ros import Boxes, DefenseConfig, Tracker, make_defense

places = st.sampled_from([0.0, 1e-9, -1e-9, 4.0, 9.0, 9.3, -18.0, 39.99, 1e7])
sizes = st.sampled_from([0.0, 1e-6, 0.05, 1.9, 4.5, 30.0])
rows = st.tuples(
    st.tuples(places, places, places, sizes, sizes, sizes, st.sampled_from([0.0, 1.0, -7.0])),
    st.sampled_from([0.0, 0.3, 1.0]),
    st.sampled_from([0, 1, 3, 7, 255]),
)


def boxes_of(rows):
    values, scores, classes = zip(*rows, strict=True)
    return Boxes.of(values, scores, classes=classes)


@given(
    lists=st.lists(st.lists(rows, min_size=1, max_size=5).map(boxes_of), min_size=1, max_size=3),
    tellers=st.sets(st.sampled_from(["v0", "v1", "v2"]), min_size=1),
)
def test_boxes_of_no_size_or_on_top_of_each_other_or_of_a_lidar_do_no_harm(road, lists, tellers):
    defense = make_defense(DefenseConfig())
    for index in range(7):
        odd = lists[index % len(lists)]
        lies = dict.fromkeys(tellers, lambda boxes, odd=odd: Boxes.join([boxes, odd]))
        outcome = defense.run(road().frame(index, 3, lies))
        assert np.isfinite(outcome.boxes.values).all() and np.isfinite(outcome.boxes.scores).all()
        assert all(0 <= support.probability <= 1 for support in outcome.support)


@pytest.mark.parametrize("number", [np.nan, np.inf])
@pytest.mark.parametrize("column", range(8))
def test_a_box_that_is_not_finite_is_no_detection(road, column, number):
    def spoiled(boxes):
        table = np.column_stack([boxes.values, boxes.scores])
        table[0, column] = number
        return Boxes.of(table[:, :7], table[:, 7])

    defense, tracker = make_defense(DefenseConfig()), Tracker()
    for index in range(3):
        found = defense.run(road().frame(index, 3, {"v1": spoiled})).boxes
        assert len(found) == 12 and found.are_finite().all()
        assert len(tracker.step(spoiled(found), index / 10)) == 11


def narrow(boxes):
    """The same boxes in read-only arrays of other types, as a user's network may give them."""
    columns = {"values": "f4", "scores": "f2", "ids": "i4", "velocities": "f4", "classes": "u1"}
    arrays = {name: getattr(boxes, name).astype(kind) for name, kind in columns.items()}
    for array in arrays.values():
        array.flags.writeable = False
    return replace(boxes, **arrays)


def test_boxes_may_hold_any_type_of_number(road):
    usual, other, tracker = make_defense(DefenseConfig()), make_defense(DefenseConfig()), Tracker()
    lies = dict.fromkeys(["v0", "v1", "v2"], narrow)
    for index in range(3):
        expected = usual.run(road().frame(index, 3)).boxes
        found = other.run(road().frame(index, 3, lies)).boxes
        assert found.values == pytest.approx(expected.values, abs=1e-5)
        assert tracker.step(narrow(expected), index / 10).xy == pytest.approx(expected.xy, abs=1e-5)
