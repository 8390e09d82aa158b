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
    windows: loops.Table = _windows(boxes)
    crossed = _crossed(windows, np.asarray(windows)[:, 2].argsort())
    seen: loops.RowTable = crossed[0]
    counts: loops.Rows = crossed[1]
    rows: loops.Index = ROWS
    across: loops.Index = ACROSS
    marks: loops.MarkTable = np.zeros((len(boxes), DEPTHS * ROWS * ACROSS), bool)
    for ray in range(returns.shape[1]):
        x: float = float(returns[0, ray])
        y: float = float(returns[1, ray])
        rise: float = float(returns[2, ray]) - eye_m
        sector, drop = loops.sector(x, y, _SECTORS), (eye_m - _LOWEST_M) * math.sqrt(x * x + y * y)
        for k in range(counts[sector]):
            box = seen[sector, k]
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


def _windows(boxes: loops.Table) -> Array:
    """Return rows of the way to a box, its distance, half depth, and columns and rows a metre."""
    windows: loops.Table = np.empty((len(boxes), 6))
    rows: float = ROWS
    across: float = ACROSS
    for box in range(len(boxes)):
        bearing = math.atan2(boxes[box, 1], boxes[box, 0])
        way, turn = loops.unit(bearing), loops.unit(boxes[box, 6] - bearing)
        cos, sin = abs(turn.real), abs(turn.imag)
        windows[box, 0], windows[box, 1] = way.real, way.imag
        windows[box, 2] = max(loops.length(loops.centre(boxes, box)), _NEAREST_M)
        windows[box, 3] = (boxes[box, 3] * cos + boxes[box, 4] * sin) / 2 + _DEEPER_M
        windows[box, 4] = across / (boxes[box, 3] * sin + boxes[box, 4] * cos + 2 * _BESIDE_M)
        windows[box, 5] = rows / (boxes[box, 5] * _ABOVE_SHARE + _ABOVE_M)
    return np.asarray(windows)


def _crossed(windows: loops.Table, order: loops.Rows) -> tuple[Array, Array]:
    """Return the windows that each sector crosses, in this order, and how many those are."""
    seen: loops.RowTable = np.empty((_SECTORS, len(order)), np.intp)
    counts: loops.Rows = np.zeros(_SECTORS, np.intp)
    across: float = ACROSS
    for k in range(len(order)):
        box = order[k]
        way: complex = windows[box, 0] + 1j * windows[box, 1]
        ahead, aside = way * windows[box, 2], 1j * way * (across / 2 / windows[box, 4])
        first = loops.sector((ahead - aside).real, (ahead - aside).imag, _SECTORS)
        last = loops.sector((ahead + aside).real, (ahead + aside).imag, _SECTORS)
        for step in range((last - first) % _SECTORS + 1):
            sector = (first + step) % _SECTORS
            seen[sector, counts[sector]], counts[sector] = box, counts[sector] + 1
    return np.asarray(seen), np.asarray(counts)
