"""From what the networks give to features and boxes, on torch and on ONNX Runtime alike."""

from __future__ import annotations

from typing import cast

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.matching import suppress_overlaps
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.packet import FeatureMap, FeatureSpec
from prbi_ros.perception.road_users.clearance import clear_cells
from prbi_ros.perception.road_users.pillars import CELL_M, CELLS, Pillars
from prbi_ros.perception.road_users.terms import CLASSES, KIND, TERMS, box_values, with_chances
from prbi_ros.perception.road_users.votes import CHANNELS, MIN_SCORE, Candidates

MESSAGE_BYTES = 4000
_MAX_IOU = 0.2
"""The boxes of people who walk together overlap."""
_FAMILIES = np.array([0, 1, 1, 2, 2, 3])
_AKIN = np.equal.outer(_FAMILIES, _FAMILIES)


def spec_of(model_id: str) -> FeatureSpec:
    """Return the kind of features that this detector makes."""
    return FeatureSpec(
        model_id, CHANNELS, CELLS, CELL_M, message_bytes=MESSAGE_BYTES, draws_lists=True
    )


def features_of(found: Candidates, pillars: Pillars, map_from_lidar: Array) -> FeatureMap:
    """Return a sweep's features."""
    mask = found.covered(pillars)
    cells = found.within(mask)
    coverage = Coverage(pillars.grid, mask, clear_cells(pillars, cells.first() > 0))
    return FeatureMap(cast("Array", cells), coverage, map_from_lidar, pillars.ground_z)


def on_its_road(features: FeatureMap, pillars: Pillars) -> FeatureMap:
    """Stand the listed boxes on the sweep's own road, since the networks see a levelled one."""
    if features.listed is None:
        return features
    listed = features.listed.copy()
    listed.values[:, 2] += pillars.road_at(listed.xy)
    return features.listing(listed)


def boxes_of(rows: Array, grid: Grid) -> Boxes:
    """Read one map's decoded cells. A row has the terms, the column and row, and 1 if it counts."""
    rows = with_chances(rows.astype(np.float64))
    rows = rows[(rows[:, -1] > 0) & (rows[:, 0] > MIN_SCORE)]
    values = box_values(rows, grid.to_map(rows[:, TERMS : TERMS + 2] + 0.5))
    # A two-wheeler of doubtful kind is still a two-wheeler, and likewise a truck or a bus.
    likeliest = (rows[:, KIND] @ _AKIN + 0.01 * rows[:, KIND]).argmax(axis=1)
    found = Boxes.of(values, rows[:, 0], classes=np.take(CLASSES, likeliest))
    return suppress_overlaps(found, _MAX_IOU)
