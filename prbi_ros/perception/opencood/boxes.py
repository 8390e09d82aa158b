"""From the heads' outputs to boxes in the LiDAR's frame, in the network's axes."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import suppress_overlaps
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.anchors import MOST_CANDIDATES, best_anchors
from prbi_ros.perception.opencood.design import Design
from prbi_ros.perception.opencood.network import CODE_SIZE

_ANCHOR_Z_M = -1.0
_LARGEST_HULL_M = 6.0
_HEIGHTS_M = (-3.0, 1.0)
# Honest features stay far below these limits. They bound what hostile ones can cost.
_MOST_FIRING = 20_000
_MAX_CODE = 4.0


def read_boxes(logits: Array, codes: Array, design: Design) -> Boxes:
    """Decode logits[anchor, y, x] and codes[anchor, term, y, x] of the middle of the whole map."""
    head, extent = design.head, design.extent
    (anchor, *cell), scores = best_anchors(logits, head.min_score, _MOST_FIRING)
    found = codes[anchor, :, cell[0], cell[1]].astype(np.float64)
    code = found[:, :6].clip(-_MAX_CODE, _MAX_CODE)
    length, width, height = head.size_m
    values = np.empty((len(code), 7))
    for axis, reach_m in enumerate((extent.reach_y_m, extent.reach_x_m)):
        cells, edge_m = extent.shape[axis] // design.layers.stride, reach_m - extent.pillar_m
        first = (cells - logits.shape[1 + axis]) // 2
        values[:, 1 - axis] = np.linspace(-edge_m, edge_m, cells)[first + cell[axis]]
    values[:, :2] += code[:, :2] * math.hypot(length, width)
    values[:, 2] = _ANCHOR_Z_M + code[:, 2] * height
    values[:, 3:6] = np.exp(code[:, [5, 4, 3]]) * head.size_m
    values[:, 6] = np.take(head.yaws, anchor) + found[:, 6]
    if head.bins:
        period, bins = 2 * math.pi / head.bins, found[:, CODE_SIZE:].argmax(axis=1)
        values[:, 6] = (values[:, 6] - head.bin_offset) % period + head.bin_offset + period * bins
    values[:, 6] = (values[:, 6] + math.pi) % (2 * math.pi) - math.pi

    boxes = Boxes.of(values, scores)
    low, high = _hulls(boxes)
    is_car = ((high - low)[:, :2] <= _LARGEST_HULL_M).all(axis=1)
    is_car &= (low[:, 2] >= _HEIGHTS_M[0]) & (high[:, 2] <= _HEIGHTS_M[1])
    boxes = suppress_overlaps(boxes[np.flatnonzero(is_car)[:MOST_CANDIDATES]], head.max_iou)
    low, high = _hulls(boxes)
    is_inside = (low >= head.kept_range[:3]) & (high <= head.kept_range[3:])
    return boxes[np.flatnonzero(is_inside.all(axis=1))]


def _hulls(boxes: Boxes) -> tuple[Array, Array]:
    """Return each box's lowest and highest x, y and z."""
    corners, z, half = boxes.corners(), boxes.values[:, 2], boxes.values[:, 5] / 2
    low = np.column_stack([corners.min(axis=1), z - half])
    return low, np.column_stack([corners.max(axis=1), z + half])
