"""coperception's input voxels and output anchors, against the LiDAR's frame."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import iou_matrix
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.coperception.network import SLABS

REACH_M = 32.0
_VOXEL_M = (0.25, 0.25, 0.4)
_PIXELS = 256
_CAR_Z_M = (-3.0, 2.0)
_ROADSIDE_Z_M = (-8.0, -3.0)
_OWN_BODY_M = 1.0
_ANCHORS = np.array(
    [(*size, turn) for size in ((2, 4), (3, 12)) for turn in (0, math.pi / 2, -math.pi / 4)]
)
_MIN_LOGIT = math.log(0.7 / 0.3)
_MAX_IOU = 0.01
_CAR_HEIGHT_M = 1.6
# Honest features stay far below these limits. They bound what hostile ones can cost.
_MAX_CANDIDATES = 20_000
_MAX_BOXES = 512
_MAX_CODE = 4.0


def occupancy(points: Array, road_z_m: float) -> Array:
    """Return slabs x rows x columns in image axes, for a road at `road_z_m` in the LiDAR's frame.

    A LiDAR too high for the cars' range of heights to reach the road is a roadside unit.
    """
    low, high = _CAR_Z_M if road_z_m > _CAR_Z_M[0] else _ROADSIDE_Z_M
    reach = np.abs(points[:, :2]).max(axis=1)
    kept = (reach >= _OWN_BODY_M) & (reach < REACH_M) & (points[:, 2] > low) & (points[:, 2] < high)
    first = np.floor(np.divide((-REACH_M, -REACH_M, low), _VOXEL_M))
    x, y, z = (np.floor(points[kept] / _VOXEL_M) - first).astype(np.intp).T
    voxels = np.zeros((SLABS, _PIXELS, _PIXELS), np.float32)
    voxels[z, y, _PIXELS - 1 - x] = 1
    return voxels


def read_boxes(logits: Array, codes: Array) -> Boxes:
    """Decode logits[anchor, y, x] and codes[anchor, term, y, x] into the LiDAR's frame."""
    firing = np.flatnonzero(logits > _MIN_LOGIT)
    best = firing[np.argsort(-logits.ravel()[firing], kind="stable")[:_MAX_CANDIDATES]]
    anchor, row, column = np.unravel_index(best, logits.shape)
    code = np.clip(codes[anchor, :, row, column].astype(np.float64), -_MAX_CODE, _MAX_CODE)
    size = _ANCHORS[anchor, :2] / np.exp(code[:, 2:4])
    centre = (np.column_stack([column, row]) + 0.5) * _VOXEL_M[:2] - REACH_M
    # The codes are in mirrored axes: the x offset changes sign, and clockwise turns anticlockwise.
    centre += size * code[:, :2] * (1, -1)
    turn = _ANCHORS[anchor, 2] + np.arctan2(code[:, 4], code[:, 5])
    # coperception turns corners by a sine and cosine that it does not normalise, which scales them.
    size *= np.hypot(code[:, 4], code[:, 5])[:, None]
    values = np.empty((len(best), 7))
    values[:, :2] = centre
    values[:, 2], values[:, 5] = _CAR_HEIGHT_M / 2, _CAR_HEIGHT_M
    values[:, 3], values[:, 4] = size.max(axis=1), size.min(axis=1)
    values[:, 6] = turn + (size[:, 1] > size[:, 0]) * math.pi / 2
    return _suppress(Boxes.of(values, 1 / (1 + np.exp(-logits.ravel()[best].astype(np.float64)))))


def _suppress(boxes: Boxes) -> Boxes:
    """Greedy suppression, one winner at a time, since there are too many candidates to pair all."""
    kept: list[Boxes] = []
    while len(boxes) and len(kept) < _MAX_BOXES:
        winner, boxes = boxes[0], boxes[1:]
        kept.append(winner)
        boxes = boxes[iou_matrix(winner, boxes)[0] <= _MAX_IOU]
    return Boxes.join(kept)
