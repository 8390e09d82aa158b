"""Our box matching beside the usual way, a shapely loop over all pairs."""

from __future__ import annotations

from statistics import median

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment

from prbi_ros.evaluation.oracle import false_boxes
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import match
from prbi_ros.geometry.poses import Array
from prbi_ros.studies.bench.timing import Stopwatch

_BOXES, _RANGE_M, _MIN_IOU, _ROUNDS = 50, 32.0, 0.3, 10


def matching_ms() -> dict[str, float | bool] | None:
    """Match 50 boxes against 50 both ways. Return None where shapely is not installed."""
    try:
        import shapely  # noqa: F401
    except ImportError:
        return None
    watch, rng, same = Stopwatch(torch.device("cpu")), np.random.default_rng(0), True
    for _ in range(_ROUNDS):
        first = false_boxes(_BOXES, np.eye(4), _RANGE_M, rng)
        second = Boxes.of(
            first.values + rng.normal(0, 1, (_BOXES, 7)) * (0.5, 0.5, 0, 0, 0, 0, 0.1)
        )
        with watch.time("ours"):
            ours = match(first, second, _MIN_IOU)
        with watch.time("shapely"):
            theirs = _match_with_shapely(first, second)
        same &= np.array_equal(ours, theirs)
    return {**{name: median(times) for name, times in watch.ms.items()}, "same_result": same}


def _match_with_shapely(first: Boxes, second: Boxes) -> tuple[Array, Array]:
    from shapely import Polygon

    rows, columns = ([Polygon(c) for c in boxes.corners()] for boxes in (first, second))
    iou = np.zeros((len(rows), len(columns)))
    for i, a in enumerate(rows):
        for j, b in enumerate(columns):
            shared = a.intersection(b).area
            iou[i, j] = shared and shared / (a.area + b.area - shared)
    iou[iou < _MIN_IOU] = 0
    row, column = linear_sum_assignment(iou, maximize=True)
    return row[iou[row, column] > 0], column[iou[row, column] > 0]
