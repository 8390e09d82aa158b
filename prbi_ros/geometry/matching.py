"""Rotated IoU seen from above, Hungarian matching and the Jaccard similarity."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.overlap import ious, unsuppressed
from prbi_ros.geometry.poses import Array


def iou_matrix(a: Boxes, b: Boxes) -> Array:
    """Return the IoU of every footprint in `a` with every footprint in `b`."""
    return ious(a.values, b.values)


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
    order = np.argsort(-boxes.scores, kind="stable")
    return boxes[order[unsuppressed(boxes.values[order], max_iou)]]
