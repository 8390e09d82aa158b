"""Rotated IoU seen from above, Hungarian matching and the Jaccard similarity."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

_ROUNDING = 1e-12
"""Of a box's area. Boxes that lie apart must share exactly none, on every processor."""
_NEXT_CORNER = [1, 2, 3, 0]
_CORNERS = np.array([0.5 + 0.5j, -0.5 + 0.5j, -0.5 - 0.5j, 0.5 - 0.5j])


def iou_matrix(a: Boxes, b: Boxes) -> Array:
    """Return the IoU of every footprint in `a` with every footprint in `b`."""
    iou = np.zeros((len(a), len(b)))
    reach_a, reach_b = (np.hypot(s.values[:, 3], s.values[:, 4]) / 2 for s in (a, b))
    dx, dy = a.values[:, 0, None] - b.values[:, 0], a.values[:, 1, None] - b.values[:, 1]
    rows, cols = np.nonzero(dx * dx + dy * dy < (reach_a[:, None] + reach_b) ** 2)
    if len(rows):
        first, second = a.values[rows], b.values[cols]
        shared = _shared_area(first, second)
        union = first[:, 3] * first[:, 4] + second[:, 3] * second[:, 4] - shared
        iou[rows, cols] = shared / np.maximum(union, 1e-12)
    return iou


def match(a: Boxes, b: Boxes, min_iou: float) -> tuple[Array, Array]:
    """Pair boxes one to one for the greatest total IoU, among pairs of at least `min_iou`."""
    from scipy.optimize import linear_sum_assignment  # 12 MB, which an encoder node never needs

    iou = iou_matrix(a, b)
    iou[iou < min_iou] = 0.0
    rows, cols = linear_sum_assignment(iou, maximize=True)
    paired = iou[rows, cols] > 0.0
    return rows[paired], cols[paired]


def jaccard(a: Boxes, b: Boxes, min_iou: float) -> float:
    """Return the paper's Jaccard similarity, |M| / (|A| + |B| - |M|). Two empty sets give 1."""
    matched = len(match(a, b, min_iou)[0])
    union = len(a) + len(b) - matched
    return matched / union if union else 1.0


def suppress_overlaps(boxes: Boxes, max_iou: float) -> Boxes:
    """Greedy non-maximum suppression. The result is sorted by falling score."""
    boxes = boxes[np.argsort(-boxes.scores, kind="stable")]
    reach = np.hypot(boxes.values[:, 3], boxes.values[:, 4]) / 2
    dx, dy = (
        boxes.values[:, 0, None] - boxes.values[:, 0],
        boxes.values[:, 1, None] - boxes.xy[:, 1],
    )
    rows, columns = (dx * dx + dy * dy < (reach[:, None] + reach) ** 2).nonzero()
    better, worse = rows[rows < columns], columns[rows < columns]
    if not len(better):
        return boxes
    first, second = boxes.values[better], boxes.values[worse]
    shared = _shared_area(first, second)
    clash = shared > max_iou * (first[:, 3] * first[:, 4] + second[:, 3] * second[:, 4] - shared)
    keep = np.ones(len(boxes), bool)
    for winner, loser in zip(better[clash].tolist(), worse[clash].tolist(), strict=True):
        if keep[winner]:
            keep[loser] = False
    return boxes[keep]


def _shared_area(a: Array, b: Array) -> Array:
    """Return the area shared by each row of `a` and the same row of `b`.

    In b's frame, clamping a's outline onto b's rectangle leaves a path that encloses exactly the
    intersection. The path bends only where an edge crosses one of b's four lines, so every pair
    takes the same 20 points, and touching or parallel edges need no special case.
    """
    outline = _CORNERS.real * a[:, 3:4] + 1j * _CORNERS.imag * a[:, 4:5]
    offset = (a[:, 0:1] - b[:, 0:1]) + 1j * (a[:, 1:2] - b[:, 1:2])
    start = (outline * np.exp(1j * a[:, 6:7]) + offset) * np.exp(-1j * b[:, 6:7])
    edge = start[:, _NEXT_CORNER] - start
    half_x, half_y = b[:, 3:4] / 2, b[:, 4:5] / 2
    along = np.zeros((len(a), 4, 5))
    with np.errstate(all="ignore"):
        along[..., 1] = (half_x - start.real) / edge.real
        along[..., 2] = (-half_x - start.real) / edge.real
        along[..., 3] = (half_y - start.imag) / edge.imag
        along[..., 4] = (-half_y - start.imag) / edge.imag
    along = np.fmin(np.fmax(along, 0.0), 1.0)  # fmax also turns 0 / 0 into 0
    along.sort(axis=2)
    path = (start[..., None] + along * edge[..., None]).reshape(len(a), 20)
    x = np.minimum(np.maximum(path.real, -half_x), half_x)
    y = np.minimum(np.maximum(path.imag, -half_y), half_y)
    twice = (x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1)
    area = np.abs(twice + x[:, -1] * y[:, 0] - x[:, 0] * y[:, -1]) / 2
    return np.asarray(area * (area > _ROUNDING * b[:, 3] * b[:, 4]))
