"""The baseline `late`: no feature fusion, only a vote on the boxes that each vehicle detects."""

from __future__ import annotations

import numpy as np

from prbi_ros.defense.base import Defense, Frame, Mode, Outcome
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix

_SAME_IOU = 0.1


class Late(Defense):
    """Keeps a box that at least half of those who see its spot detect. It judges no vehicle."""

    def step(self, frame: Frame) -> Outcome:
        """Group overlapping boxes, best first, and give each group that wins its median place."""
        ids = sorted(frame.vehicles)
        lists = [frame.vehicles[v].boxes for v in ids]
        unlisted = [frozenset([v]) for v, boxes in zip(ids, lists, strict=True) if boxes is None]
        decoded = iter(frame.detect(unlisted))
        views = [next(decoded) if boxes is None else boxes for boxes in lists]
        views = [view.around_ego(frame.map_from_ego, frame.range_m) for view in views]
        boxes = Boxes.join(views)
        owners = np.repeat(np.arange(len(ids)), [len(view) for view in views])
        claims = [frame.vehicles[v] for v in ids]
        covering = np.array(
            [c.coverage.covers(boxes.xy) & c.detects(boxes.classes) for c in claims]
        )
        overlaps, free = iou_matrix(boxes, boxes) > _SAME_IOU, np.ones(len(boxes), bool)
        order, kept = np.argsort(-boxes.scores, kind="stable"), []
        for best in order:
            if not free[best]:
                continue
            members = order[(free & overlaps[best])[order]]
            free[members] = False
            voters, first = np.unique(owners[members], return_index=True)  # one vote each
            against = np.delete(covering[:, best], voters).sum()
            if len(voters) >= against:
                merged, votes = boxes[int(best)], boxes[members[first]]
                merged.values[0, :6] = np.median(votes.values[:, :6], axis=0)
                turns = (votes.values[:, 6] - merged.values[0, 6] + np.pi / 2) % np.pi - np.pi / 2
                merged.values[0, 6] += np.median(turns)
                merged.scores[0] *= len(voters) / (len(voters) + against)
                kept.append(merged)
        return Outcome(Boxes.join(kept), Mode.UNCHECKED, frozenset(ids))

    def reset(self) -> None:
        """There is nothing to forget."""
