"""Average precision over a run, on rotated IoU seen from above."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix

THRESHOLDS = {"ap50": 0.5, "ap70": 0.7}


class AveragePrecision:
    """All-point AP as in PASCAL VOC, with every frame's detections in one ranking."""

    def __init__(self) -> None:
        self._labels = 0
        self._scores: list[float] = []
        self._hits: dict[str, list[bool]] = {key: [] for key in THRESHOLDS}

    def add(self, detections: Boxes, labels: Boxes) -> None:
        """Give each detection, best first, the free label that it overlaps most."""
        detections = detections[np.argsort(-detections.scores, kind="stable")]
        iou = iou_matrix(detections, labels)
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
