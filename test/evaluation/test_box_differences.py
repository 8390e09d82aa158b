import math

import pytest

from prbi_ros.evaluation.check import box_differences
from prbi_ros.geometry.boxes import Boxes

NEAR, FAR = [0, 0, 0, 4, 2, 1.5, 0.3], [10, 0, 0, 4, 2, 1.5, 0.3]


def differences(rows, scores=None):
    return list(box_differences(Boxes.of([NEAR, FAR]), Boxes.of(rows, scores), 0.01))


def test_order_and_a_half_turn_make_no_difference():
    assert differences([FAR, [*NEAR[:6], 0.3 - math.pi]]) == []
    assert list(box_differences(Boxes.of(), Boxes.of(), 0)) == []


@pytest.mark.parametrize("column", range(7))
@pytest.mark.parametrize("change", [0.02, math.nan])
def test_every_number_of_a_box_counts(column, change):
    moved = [value + change * (index == column) for index, value in enumerate(NEAR)]
    (found,) = differences([moved, FAR])
    assert found.startswith("1 of 2 boxes differ")


def test_scores_and_the_count_of_boxes_count():
    assert differences([NEAR, FAR], [1, 0.9]) == ["1 of 2 boxes differ, by up to 0.1"]
    assert differences([NEAR]) == ["1 boxes, recorded as 2"]
