"""The outputs that a run compares, each scored as it is and behind the tracker."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass

from prbi_ros.defense.base import Frame
from prbi_ros.evaluation.precision import THRESHOLDS, AveragePrecision, agreement
from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK, Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.sources.base import SourceFrame
from prbi_ros.tracking.tracker import Tracker

Labelled = Callable[[Array], Array]
"""Says of N x 2 map points whether labels exist there."""
CLASS_NAMES = {
    CAR: "car",
    TRUCK: "truck",
    BUS: "bus",
    MOTORCYCLE: "motorcycle",
    BICYCLE: "bicycle",
    PEDESTRIAN: "pedestrian",
}


@dataclass(frozen=True, eq=False)
class Truth:
    """One frame's labels within the ego's range."""

    labels: Boxes
    labelled: Labelled | None = None

    def judged(self, boxes: Boxes) -> Boxes:
        """Leave out the boxes where nothing was labelled, unless one finds a label at the rim."""
        if self.labelled is None or not len(boxes):
            return boxes
        finds = (agreement(boxes, self.labels) >= min(THRESHOLDS.values())).any(axis=1)
        return boxes[self.labelled(boxes.xy) | finds]


def all_labels(frame: SourceFrame) -> Boxes | None:
    """Return the objects of every class that any LiDAR hit."""
    cars = frame.seen_labels()
    return None if cars is None else Boxes.join([cars, frame.seen_others()])


class View:
    """One output over a run, with an AP for each class."""

    def __init__(self, is_tracked: bool = False) -> None:
        self._tracker = None if is_tracked else Tracker()
        self._plain = defaultdict[int, AveragePrecision](AveragePrecision)
        self._tracked = self._plain if is_tracked else defaultdict(AveragePrecision)
        self._labelled_classes: set[int] = set()

    def add(self, boxes: Boxes, frame: Frame, truth: Truth | None) -> Boxes:
        """Return the boxes behind the tracker. A frame without `truth` only feeds that."""
        tracked, scored = boxes, [(self._plain, boxes)]
        if self._tracker:
            tracked = self._tracker.step(boxes, frame.time_s)
            tracked = tracked.around_ego(frame.map_from_ego, frame.range_m)
            scored.append((self._tracked, tracked))
        if truth:
            labels = truth.labels
            self._labelled_classes.update(labels.classes.tolist())
            for precisions, found in scored:
                found = truth.judged(found)
                for kind in {*labels.classes.tolist(), *found.classes.tolist()}:
                    precisions[kind].add(
                        found[found.classes == kind], labels[labels.classes == kind]
                    )
        return tracked

    def classes(self) -> set[int]:
        """Return the classes that had a label."""
        return self._labelled_classes

    def values(self, key: str, kind: int) -> tuple[float | None, float | None]:
        """Return one class's `ap50` or `ap70`, as output and behind the tracker."""
        return self._plain[kind].value(key), self._tracked[kind].value(key)


class Bounds:
    """What the vehicles' true features give, with no attack and no fault."""

    def __init__(self, attackers: Collection[str]) -> None:
        self._attackers, self._index = frozenset(attackers), -1
        self.views = {name: View() for name in ("clean", "ego_only", "honest_only")}
        if not attackers:
            self.views["honest_only"] = self.views["clean"]

    def add(self, index: int, clean: Frame, truth: Truth | None) -> None:
        """Score a frame, once however many scorers bring it."""
        if index == self._index:
            return
        self._index, everyone = index, frozenset(clean.vehicles)
        groups = [everyone, everyone & {clean.ego_id}, everyone - self._attackers]
        for view, boxes in dict(
            zip(self.views.values(), clean.detect(groups), strict=True)
        ).items():
            view.add(boxes, clean, truth)
