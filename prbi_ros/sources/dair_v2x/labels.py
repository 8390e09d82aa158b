"""The labels of one pair, in the map."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.geometry.boxes import BICYCLE, MOTORCYCLE, PEDESTRIAN, Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.sources.classes import LabelClasses
from prbi_ros.sources.files import numbers, reading
from prbi_ros.sources.json_rows import Row, rows

_SAME_OBJECT_M = 2.5
"""More than the two sides' labels differ, and than a car moves in a frame at 80 km/h."""


def read_labels(path: Path, classes: LabelClasses) -> Boxes:
    """Read the cooperative labels, which are in the map, or a side's own, in its LiDAR's frame."""
    boxes, kinds = [], []
    with reading(path):
        for row in rows(path, "type"):
            box = _from_corners(row) if "world_8_points" in row else _from_centre(row)
            # What only the camera saw has a box of no size.
            if min(box[3:6]) > 0 and (kind := classes.of(row["type"], box[3], box[4])):
                boxes.append(box)
                kinds.append(kind)
    return Boxes.of(boxes, classes=kinds)


def with_people(labels: Boxes, own: Boxes) -> Boxes:
    """Add one side's pedestrians and riders, since the cooperative labels hold only vehicles."""
    small = (PEDESTRIAN, BICYCLE, MOTORCYCLE)
    people, known = own[np.isin(own.classes, small)], labels[np.isin(labels.classes, small)]
    new = np.setdiff1d(np.arange(len(people)), _same_objects(people, known)[0])
    return Boxes.join([labels, people[new]])


def with_ids(frames: list[Boxes]) -> list[Boxes]:
    """Number the labels so that an object keeps its id from frame to frame. The files have none."""
    numbered, last, count = [], Boxes.of(), 0
    for labels in frames:
        ids = count + np.arange(len(labels))
        count += len(labels)
        now, before = _same_objects(labels, last)
        ids[now] = last.ids[before]
        numbered.append(last := replace(labels, ids=ids))
    return numbered


def _same_objects(a: Boxes, b: Boxes) -> tuple[Array, Array]:
    distances = np.minimum(np.abs(a.centres()[:, None] - b.centres()), _SAME_OBJECT_M)
    i, j = linear_sum_assignment(distances)
    near = distances[i, j] < _SAME_OBJECT_M
    return i[near], j[near]


def _from_corners(row: Row) -> list[float]:
    """The row's `rotation` is still the sensor frame's, so the corners give the heading."""
    corners = numbers(row, "world_8_points", (8, 3))
    edges = corners[0] - corners[[1, 3, 4]]
    across, along = sorted(edges[:2], key=lambda edge: float(edge @ edge))
    size = np.linalg.norm([along, across, edges[2]], axis=1)
    return [*corners.mean(axis=0), *size, np.arctan2(along[1], along[0])]


def _from_centre(row: Row) -> list[float]:
    centre = [float(numbers(row.get("3d_location"), key, ())) for key in "xyz"]
    size = [float(numbers(row.get("3d_dimensions"), key, ())) for key in "lwh"]
    return [*centre, *size, float(numbers(row, "rotation", ()))]
