"""Average precision over a run, on rotated IoU seen from above, or on small objects' distance."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix
from prbi_ros.geometry.poses import Array

THRESHOLDS = {"ap50": 0.5, "ap70": 0.7}
_SMALL_MATCH_M = 1.0


def agreement(detections: Boxes, labels: Boxes) -> Array:
    """Return the IoU of each pair. For people and two-wheelers it is nearness: 0.5 at 1 m."""
    iou, small = iou_matrix(detections, labels), labels.are_small()
    away_m = np.abs(detections.centres()[:, None] - labels.centres()[small])
    iou[:, small] = np.maximum(1 - away_m / (2 * _SMALL_MATCH_M), 0)
    return iou


class AveragePrecision:
    """All-point AP as in PASCAL VOC, with every frame's detections in one ranking."""

    def __init__(self) -> None:
        self._labels = 0
        self._scores: list[float] = []
        self._hits: dict[str, list[bool]] = {key: [] for key in THRESHOLDS}

    def add(self, detections: Boxes, labels: Boxes) -> None:
        """Give each detection, best first, the free label that it overlaps most."""
        detections = detections[np.argsort(-detections.scores, kind="stable")]
        iou = agreement(detections, labels)
        self._labels += len(labels)
        self._scores += detections.scores.tolist()
        for key, threshold in THRESHOLDS.items():
            free, hits = iou.copy(), np.zeros(len(detections), bool)
            for row in np.flatnonzero((iou >= threshold).any(axis=1)):
                best = free[row].argmax()
                if free[row, best] >= threshold:
                    hits[row], free[:, best] = True, 0.0
            self._hits[key] += hits.tolist()

    def value(self, key: str) -> float | None:
        """Return `ap50` or `ap70`; None when there was no label to find."""
        if not self._labels:
            return None
        scores = np.array(self._scores)
        order = np.argsort(-scores, kind="stable")
        found = np.cumsum(np.array(self._hits[key], int)[order])
        # Equal scores are one point of the curve, so that their order cannot matter.
        ends = np.flatnonzero(np.diff(scores[order], append=-np.inf))
        precision = np.maximum.accumulate((found[ends] / (ends + 1))[::-1])[::-1]
        return float(precision @ np.diff(found[ends], prepend=0) / self._labels)
