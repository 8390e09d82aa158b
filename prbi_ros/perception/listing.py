"""A sender's list of the boxes that it detects alone, and that list's bytes on the wire."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from prbi_ros.errors import PacketError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, invert
from prbi_ros.perception.packet import FeatureMap, FeatureSpec

MOST_BOXES = 128
_ROW = np.dtype([("values", "<i2", 7), ("score", "u1"), ("class", "u1")])
_STEPS = np.array([0.01] * 6 + [1e-4])
"""Centimetres, and a tenth of a milliradian."""
_SIZES_M = (0.05, 30.0)
_SHORT_ROW = np.dtype([("fields", "<u8"), ("underside", "i1")])
SHORT_BYTES = _SHORT_ROW.itemsize
_SHORT_BITS = np.array([11, 11, 9, 8, 6, 9, 7, 3], np.uint64)
"""x, y, log length, log width, log height, yaw, score and class."""
_SHORT_SHIFTS = np.cumsum(_SHORT_BITS) - _SHORT_BITS
_SHORT_MOST = (np.uint64(1) << _SHORT_BITS) - np.uint64(1)
_UNDERSIDE_STEP_M = 0.1
"""From the road under the sender. It spans a grade of 20% over 64 m."""
_NO_LIST = 255


def with_list(features: FeatureMap, boxes: Boxes) -> FeatureMap:
    """Return the features with these boxes as their list. They are as `own_view` gives them."""
    return features.listing(boxes.transformed(invert(features.coverage.grid.map_from_grid())))


def list_bytes(listed: Boxes) -> bytes:
    """Return a count in one byte, then 16 bytes for each of the best `MOST_BOXES` boxes."""
    listed, _ = best_first(listed)
    values, rows = listed.values.copy(), np.zeros(len(listed), _ROW)
    values[:, 3:6] = values[:, 3:6].clip(*_SIZES_M)
    values[:, 6] = (values[:, 6] + math.pi) % (2 * math.pi) - math.pi
    rows["values"] = np.rint(values / _STEPS).clip(-32767, 32767)
    rows["score"], rows["class"] = np.rint(255 * listed.scores.clip(0, 1)), listed.classes
    return bytes([len(rows)]) + rows.tobytes()


def read_list(payload: bytes) -> tuple[Boxes, bytes]:
    """Undo `list_bytes` on the start of an untrusted payload, and return the rest too."""
    rows, rest = _rows(payload, _ROW)
    values = rows["values"] * _STEPS
    sizes = values[:, 3:6]
    if len(rows) and not _SIZES_M[0] <= sizes.min() <= sizes.max() <= _SIZES_M[1]:
        raise PacketError("payload", "a listed box is under {} m or over {:g} m".format(*_SIZES_M))
    listed = Boxes.of(values, rows["score"] / 255, classes=rows["class"])
    return listed, rest


def best_first(listed: Boxes, most: int = MOST_BOXES) -> tuple[Boxes, Boxes]:
    """Return the best finite boxes, as many as a list may hold, and the other finite ones."""
    listed = listed[listed.are_finite()]
    order, most = np.argsort(-listed.scores, kind="stable"), min(most, MOST_BOXES)
    return listed[order[:most]], listed[order[most:]]


def short_list_bytes(listed: Boxes | None, spec: FeatureSpec) -> bytes:
    """Return a count in one byte, then `SHORT_BYTES` for each box that `best_first` gave."""
    if listed is None:
        return bytes([_NO_LIST])
    x, y, z, length, width, height, yaw = listed.values.T
    sizes = np.log(np.maximum([length, width, height], _SIZES_M[0]))
    kinds = np.where(listed.classes <= _SHORT_MOST[-1], listed.classes, 0)
    fields = np.column_stack([x, y, *sizes, yaw % math.tau, listed.scores, kinds])
    low, step = _short_scale(spec)
    levels = np.rint((fields - low) / step).clip(0, _SHORT_MOST).astype(np.uint64)
    rows = np.empty(len(listed), _SHORT_ROW)
    rows["fields"] = (levels << _SHORT_SHIFTS).sum(axis=1)
    rows["underside"] = np.rint((z - height / 2) / _UNDERSIDE_STEP_M).clip(-127, 127)
    return bytes([len(rows)]) + rows.tobytes()


def read_short_list(payload: bytes, spec: FeatureSpec) -> tuple[Boxes | None, bytes]:
    """Undo `short_list_bytes` on the start of an untrusted payload, and return the rest too."""
    if payload[:1] == bytes([_NO_LIST]):
        return None, payload[1:]
    rows, rest = _rows(payload, _SHORT_ROW)
    low, step = _short_scale(spec)
    fields = low + step * (rows["fields"][:, None] >> _SHORT_SHIFTS & _SHORT_MOST)
    values = fields[:, [0, 1, 4, 2, 3, 4, 5]]
    values[:, 3:6] = np.exp(values[:, 3:6])
    values[:, 2] = rows["underside"] * _UNDERSIDE_STEP_M + values[:, 5] / 2
    return Boxes.of(values, fields[:, 6], classes=fields[:, 7]), rest


@cache
def _short_scale(spec: FeatureSpec) -> tuple[Array, Array]:
    """Return the lowest value and the step of each field. Boxes may overhang the grid a little."""
    reach = 0.55 * spec.cells * spec.cell_m
    low = np.array([-reach, -reach, *np.log([0.25, 0.25, 0.6]), 0, 0, 0])
    high = np.array([reach, reach, *np.log([25, 5, 5]), math.tau, 1, 7])
    return low, (high - low) / _SHORT_MOST


def _rows(payload: bytes, row: np.dtype[Any]) -> tuple[Array, bytes]:
    if not payload or payload[0] > MOST_BOXES or len(payload) <= payload[0] * row.itemsize:
        raise PacketError("payload", f"does not start with a list of up to {MOST_BOXES} boxes")
    rows = np.frombuffer(payload, row, payload[0], 1)
    return rows, payload[1 + rows.nbytes :]
