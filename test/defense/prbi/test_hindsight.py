"""New objects in places that nobody else sees now, but that were in view a moment ago."""

from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import Boxes
from prbi_ros.geometry.boxes import MOTORCYCLE

SOUTH = np.tile(np.arange(80)[:, None] < 54, (1, 80))
SHADOWED, TOLD = 4, 7
"""The frames from which the ego covers only `SOUTH`, and from which its peer lists one more car."""


def car_at(y):
    return Boxes.of([0, y, 0.8, 4.5, 1.9, 1.6, np.pi / 2], scores=[0.98])


def adding(extra):
    return lambda boxes: Boxes.join([boxes, extra])


def last_score(prbi, scene, place, before=None, is_strict=True):
    """The peer's car is at `place(frame)`. `before` is a box that both listed while it was seen."""
    for i in range(TOLD + 5):
        lies = dict.fromkeys(["v0", "v1"], adding(before)) if before and i < SHADOWED else {}
        lies |= {"v1": adding(car_at(place(i)))} if i >= TOLD else {}
        frame = scene.frame(i, 2, lies, {"v0": SOUTH} if i >= SHADOWED else None)
        if SHADOWED <= i < TOLD:
            frame = scene.frame(i, 2, masks=dict.fromkeys(["v0", "v1"], SOUTH))
        vehicles = {v: replace(c, covers_strictly=is_strict) for v, c in frame.vehicles.items()}
        boxes = prbi.run(replace(frame, vehicles=vehicles)).boxes
    return boxes.scores[(boxes.xy[:, 1] > 15) & ~boxes.are_small()].max(initial=0)


@pytest.mark.parametrize("is_strict", [True, False])
def test_a_car_cannot_stand_where_strict_coverage_just_saw_nothing(prbi, road, is_strict):
    score = last_score(prbi, road(), lambda _: 22, is_strict=is_strict)
    assert score == 0 if is_strict else score > 0.5


def test_a_car_that_drove_in_from_beyond_all_coverage_is_kept(prbi, road):
    assert last_score(prbi, road(), lambda i: 40 - 3.0 * (i - 5)) > 0.5


def test_a_place_in_which_a_box_was_listed_was_not_empty(prbi, road):
    mistaken = Boxes.of([0, 21, 0.8, 2, 0.8, 1.6, 0], classes=[MOTORCYCLE])
    assert last_score(prbi, road(), lambda _: 22, before=mistaken) > 0.5
