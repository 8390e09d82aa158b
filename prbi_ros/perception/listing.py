"""A sender's list of the boxes that it detects alone, and that list's bytes on the wire."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from prbi_ros.errors import PacketError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import invert
from prbi_ros.perception.packet import FeatureMap

MOST_BOXES = 128
_ROW = np.dtype([("values", "<i2", 7), ("score", "u1"), ("class", "u1")])
_STEPS = np.array([0.01] * 6 + [1e-4])
"""Centimetres, and a tenth of a milliradian."""
_SIZES_M = (0.05, 30.0)


def with_list(features: FeatureMap, boxes: Boxes) -> FeatureMap:
    """Return the features with these boxes as their list. They are as `own_view` gives them."""
    return replace(
        features, listed=boxes.transformed(invert(features.coverage.grid.map_from_grid()))
    )


def list_bytes(listed: Boxes) -> bytes:
    """Return a count in one byte, then 16 bytes for each of the best `MOST_BOXES` boxes."""
    listed = listed[np.isfinite(listed.values).all(axis=1) & np.isfinite(listed.scores)]
    listed = listed[np.argsort(-listed.scores, kind="stable")[:MOST_BOXES]]
    values, rows = listed.values.copy(), np.zeros(len(listed), _ROW)
    values[:, 3:6] = values[:, 3:6].clip(*_SIZES_M)
    values[:, 6] = (values[:, 6] + math.pi) % (2 * math.pi) - math.pi
    rows["values"] = np.rint(values / _STEPS).clip(-32767, 32767)
    rows["score"], rows["class"] = np.rint(255 * listed.scores.clip(0, 1)), listed.classes
    return bytes([len(rows)]) + rows.tobytes()


def read_list(payload: bytes) -> tuple[Boxes, bytes]:
    """Undo `list_bytes` on the start of an untrusted payload, and return the rest too."""
    if not payload or payload[0] > MOST_BOXES or len(payload) <= payload[0] * _ROW.itemsize:
        raise PacketError("payload", f"does not start with a list of up to {MOST_BOXES} boxes")
    rows = np.frombuffer(payload, _ROW, payload[0], 1)
    values = rows["values"] * _STEPS
    sizes = values[:, 3:6]
    if len(rows) and not _SIZES_M[0] <= sizes.min() <= sizes.max() <= _SIZES_M[1]:
        raise PacketError("payload", "a listed box is under {} m or over {:g} m".format(*_SIZES_M))
    listed = Boxes.of(values, rows["score"] / 255, classes=rows["class"])
    return listed, payload[1 + rows.nbytes :]
