"""Compares the boxes of fused features with the verified objects, and refines those by them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi import medians, screening, views
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking.gates import assigned

_SAME_OBJECT = 0.45
_SMALL_DIAGONAL_M = 3.0
"""The least for a person or a rider, whose features are no better placed than a cell."""
_TOLERANCE, _FAINT_TOLERANCE = 0.06, 0.6
"""Of the diagonal: how far a fused box may move a verified one, and more as its score falls."""


@dataclass(slots=True, eq=False)
class Check:
    """One group's fused boxes against the objects that its members said they see."""

    group: Group
    boxes: Boxes
    rows: Array
    """Each fused box's object, or -1."""
    similarity: float


@dataclass(slots=True, eq=False)
class Expected:
    """What the features of one frame should show."""

    frame: Frame
    objects: Boxes
    saw: Array
    """Objects x vehicles, above 0 where a vehicle lists the object."""
    columns: Mapping[str, int]

    def check(self, group: Group, boxes: Boxes) -> Check:
        """What does not match is counted for each usual grid's worth of the views."""
        boxes, vehicles = boxes.copy(), self.frame.vehicles
        rows: loops.Rows = assigned(_costs(boxes, self.objects))
        scores: loops.Floats = boxes.scores
        values: loops.Table = self.objects.values
        missing: loops.Floats = self.objects.scores.copy()
        saw: loops.Table = self.saw
        listing = [self.columns[v] for v in group if vehicles[v].shows_list]
        columns: loops.Rows = np.array(listing, np.intp)
        ego: complex = complex(*self.frame.map_from_ego[:2, 3].tolist())
        inside_m: float = self.frame.range_m - views.EDGE_M
        matched: float = 0
        unmatched: float = 0
        for box in range(len(rows)):
            if rows[box] < 0:
                unmatched += screening.stray_weight(scores[box])
            else:
                matched, missing[rows[box]] = matched + 1, 0
        for row in range(len(values)):
            for k in range(len(columns)):
                if saw[row, columns[k]] > 0:
                    unmatched += missing[row] * (
                        loops.length(loops.centre(values, row) - ego) < inside_m
                    )
                    break
        area = views.span(vehicles.values(), self.frame.range_m) ** 2
        return Check(
            group, boxes, np.asarray(rows), screening.similarity(matched, unmatched / area)
        )


def refined(objects: Boxes, check: Check, offset_variance: float) -> Boxes:
    """Move each verified footprint up to halfway to its fused one, if the two agree.

    Fused features give better boxes, but any member can bend them, so this is all they may do.
    They do less as the members' places are less sure than a box's own.
    """
    refined = objects.copy()
    values: loops.Table = refined.values
    scores: loops.Floats = refined.scores
    fused: loops.Table = check.boxes.values
    fused_scores: loops.Floats = check.boxes.scores
    rows: loops.Rows = check.rows
    shapes: loops.Table = medians.shape_terms(values, values[:, 6])
    fused_shapes: loops.Table = medians.shape_terms(fused, fused[:, 6])
    pull = 0.5 / (1 + (offset_variance / views.LASTING_VARIANCE) ** 2)
    for box in range(len(rows)):
        row = rows[box]
        if row < 0:
            continue
        moved = loops.length(loops.centre(fused, box) - loops.centre(values, row))
        share = _TOLERANCE + _FAINT_TOLERANCE * (1 - scores[row]) ** 2
        bent = medians.bent_m(shapes, row, fused_shapes, box)
        if max(moved, bent) < 2 * share * loops.diagonal(values, row):
            for axis in range(2):
                values[row, axis] += (fused[box, axis] - values[row, axis]) * pull
                values[row, 3 + axis] += (fused[box, 3 + axis] - values[row, 3 + axis]) * pull
            values[row, 6] += math.remainder(fused[box, 6] - values[row, 6], math.pi) * pull
            scores[row] += max(fused_scores[box] - scores[row], 0) / 2
    return refined


def _costs(boxes: Boxes, objects: Boxes) -> Array:
    fused: loops.Table = boxes.values
    scores: loops.Floats = boxes.scores
    values: loops.Table = objects.values
    small: loops.Marks = objects.are_small()
    costs: loops.Table = np.zeros((len(fused), len(values)))
    for row in range(len(values)):
        place = loops.centre(values, row)
        size_m = max(loops.diagonal(values, row), _SMALL_DIAGONAL_M * small[row])
        for box in range(len(fused)):
            gap = fused[box, 0] + 1j * fused[box, 1] - place
            if loops.square(gap) < (_SAME_OBJECT * size_m) ** 2 and views.is_finite(
                fused, scores, box
            ):
                costs[box, row] = loops.length(gap) / size_m - _SAME_OBJECT
    return np.asarray(costs)
