"""Each candidate as the sensor saw it: which rays ended before it, on it, and behind it.

A few points may be a person, or all that shows of a wall. Only the rays around them tell which.
This is compiled.
"""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

ROWS, ACROSS, DEPTHS = 8, 12, 3
"""Of a silhouette. The depths are before, on and behind."""
_SECTORS = 256
_BESIDE_M, _DEEPER_M = 1.0, 0.5
"""A window is so much wider and deeper than its box, each way."""
_LOWEST_M, _ABOVE_M, _ABOVE_SHARE = 0.1, 0.6, 1.4
_NEAREST_M = 0.5


def silhouettes(returns: loops.SingleTable, eye_m: float, boxes: Array) -> Array:
    """Return N x `DEPTHS` x `ROWS` x `ACROSS` marks, rows from below and columns from the right.

    The N x 7 boxes and the 3 x M returns are about the sensor, with heights above the ground.
    """
    centres = boxes[:, 0] + 1j * boxes[:, 1]
    reach_m, bearings = np.maximum(np.abs(centres), _NEAREST_M), np.angle(centres)
    cos, sin = np.abs(np.cos(boxes[:, 6] - bearings)), np.abs(np.sin(boxes[:, 6] - bearings))
    half_width_m = (boxes[:, 3] * sin + boxes[:, 4] * cos) / 2 + _BESIDE_M
    half_depth_m = (boxes[:, 3] * cos + boxes[:, 4] * sin) / 2 + _DEEPER_M
    windows: loops.Table = np.column_stack(
        [
            np.cos(bearings),
            np.sin(bearings),
            reach_m,
            half_depth_m,
            ACROSS / (2 * half_width_m),
            ROWS / (boxes[:, 5] * _ABOVE_SHARE + _ABOVE_M),
        ]
    )
    spans = np.arctan(half_width_m / reach_m)
    nearest_first = reach_m.argsort()
    firsts, lasts = (_sectors(bearings + side * spans)[nearest_first] for side in (-1, 1))
    sectors, crossed = np.nonzero(
        (np.arange(_SECTORS)[:, None] - firsts) % _SECTORS <= (lasts - firsts) % _SECTORS
    )
    starts: loops.Rows = np.searchsorted(sectors, np.arange(_SECTORS + 1))
    seen: loops.Rows = nearest_first[crossed]
    rows: loops.Index = ROWS
    across: loops.Index = ACROSS
    marks: loops.MarkTable = np.zeros((len(boxes), DEPTHS * ROWS * ACROSS), bool)
    for ray in range(returns.shape[1]):
        x: float = float(returns[0, ray])
        y: float = float(returns[1, ray])
        rise: float = float(returns[2, ray]) - eye_m
        sector, drop = _sector(x, y), (eye_m - _LOWEST_M) * math.sqrt(x * x + y * y)
        for k in range(starts[sector], starts[sector + 1]):
            box = seen[k]
            if -rise * windows[box, 2] > drop:  # it has come down before this box and the rest
                break
            depth_m = x * windows[box, 0] + y * windows[box, 1]
            if depth_m < _NEAREST_M:
                continue
            scale = windows[box, 2] / depth_m
            up = (eye_m + rise * scale - _LOWEST_M) * windows[box, 5]
            if not 0 <= up < rows:
                continue
            left = (y * windows[box, 0] - x * windows[box, 1]) * scale * windows[box, 4]
            if 0 <= left + across / 2 < across:
                row: loops.Index = int(up)
                column: loops.Index = int(left + across / 2)
                behind_m = depth_m - windows[box, 2]
                if behind_m > -windows[box, 3]:
                    row += 2 * rows if behind_m > windows[box, 3] else rows
                marks[box, row * across + column] = True
    return np.asarray(marks).reshape(-1, DEPTHS, ROWS, ACROSS)


def _sectors(bearings: loops.Floats) -> Array:
    sectors: loops.Rows = np.empty(len(bearings), np.intp)
    for k in range(len(bearings)):
        way = loops.unit(bearings[k])
        sectors[k] = _sector(way.real, way.imag)
    return np.asarray(sectors)


def _sector(x: float, y: float) -> loops.Index:
    """Number the directions anticlockwise. They are nearly even, and need no arc tangent."""
    share = x / (abs(x) + abs(y) + 1e-9)
    sector: loops.Index = int((1 - share if y >= 0 else 3 + share) * _SECTORS / 4)
    return min(sector, _SECTORS - 1)
