import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import Polygon

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix, jaccard, match, suppress_overlaps
from prbi_ros.geometry.poses import pose_from_euler

# Round numbers make shared edges and corners common, which is where clipping goes wrong.
places = st.integers(-24, 24).map(lambda n: n / 4)
sizes = st.integers(2, 24).map(lambda n: n / 4)
yaws = st.sampled_from([0.0, np.pi / 2, np.pi]) | st.integers(-31, 31).map(lambda n: n / 10)
rows = st.tuples(places, places, st.just(0), sizes, sizes, st.just(1.5), yaws)
box_sets = st.lists(rows, max_size=5).map(Boxes.of)


def car(x, y=0.0, yaw=0.0):
    return [x, y, 0, 4, 2, 1.5, yaw]


@given(box_sets, box_sets)
def test_iou_agrees_with_shapely(a, b):
    expected = [
        [
            p.intersection(q, grid_size=1e-9).area / p.union(q, grid_size=1e-9).area
            for q in map(Polygon, b.corners())
        ]
        for p in map(Polygon, a.corners())
    ]
    assert iou_matrix(a, b) == pytest.approx(np.reshape(expected, (len(a), len(b))), abs=1e-6)


@given(box_sets, box_sets, yaws)
def test_iou_is_the_same_at_utm_coordinates(a, b, yaw):
    far = pose_from_euler(691_000.0, 5_334_000.0, yaw=yaw)
    moved = iou_matrix(a.transformed(far), b.transformed(far))
    assert moved == pytest.approx(iou_matrix(a, b), abs=1e-6)


@given(box_sets, box_sets)
def test_no_other_pairing_has_a_greater_total_iou(a, b):
    iou = iou_matrix(a, b)
    iou[iou < 0.1] = 0
    wide = iou if len(a) <= len(b) else iou.T
    orders = itertools.permutations(range(wide.shape[1]), len(wide))
    best = max(sum(wide[row, column] for row, column in enumerate(order)) for order in orders)
    assert iou[match(a, b, 0.1)].sum() == pytest.approx(best)


@given(box_sets)
def test_a_set_is_wholly_similar_to_itself(boxes):
    assert jaccard(boxes, boxes, 0.5) == 1


def test_jaccard_counts_matches_over_the_union():
    before, now = Boxes.of([car(0), car(10), car(20)]), Boxes.of([car(0.5), car(10), car(40)])
    assert jaccard(before, now, 0.5) == 2 / 4
    assert jaccard(before, Boxes.of(), 0.5) == 0


@given(box_sets)
def test_suppression_leaves_no_overlap_and_drops_nothing_else(boxes):
    kept = suppress_overlaps(boxes, 0.1234)
    assert (np.triu(iou_matrix(kept, kept), 1) <= 0.1234).all()
    assert (iou_matrix(boxes, kept) > 0.1234).any(axis=1).all()


def test_suppression_keeps_the_better_box():
    assert suppress_overlaps(Boxes.of([car(0), car(1)], [0.3, 0.9]), 0.1).scores.tolist() == [0.9]


def test_boxes_side_by_side_share_exactly_nothing():
    """Or rounding would decide whether a liar finds room beside a car."""
    yaws = np.linspace(0, 3, 200)
    cars = Boxes.of([(147.84, 11.13, 0.8, 4.5, 1.9, 1.6, yaw) for yaw in yaws])
    beside = cars.values.copy()
    beside[:, :2] += 3.5 * np.column_stack([-np.sin(yaws + 0.1), np.cos(yaws + 0.1)])
    beside[:, 6] += 0.05
    assert not iou_matrix(cars, Boxes.of(beside)).diagonal().any()
