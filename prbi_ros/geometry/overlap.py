"""How far the footprints of N x 7 boxes overlap. This module is compiled."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_ROUNDING = 1e-12
"""Of a box's area. Boxes that lie apart must share exactly none, on every processor."""


def ious(a: Array, b: Array) -> Array:
    """Return the IoU of every box in `a` with every box in `b`."""
    first: loops.Table = _outlines(a)
    second: loops.Table = _outlines(b)
    table: loops.Table = np.zeros((len(first), len(second)))
    for i in range(len(first)):
        for j in range(len(second)):
            if _are_near(first, i, second, j):
                table[i, j] = _iou(first, i, second, j)
    return np.asarray(table)


def unsuppressed(boxes: Array, max_iou: float) -> Array:
    """Mark the boxes that no earlier marked one overlaps by more than this."""
    outlines: loops.Table = _outlines(boxes)
    kept: loops.Marks = np.ones(len(outlines), bool)
    for i in range(len(outlines)):
        for j in range(i + 1, len(outlines) if kept[i] else 0):
            if kept[j] and _are_near(outlines, i, outlines, j):
                kept[j] = not _iou(outlines, i, outlines, j) > max_iou
    return np.asarray(kept)


def _outlines(boxes: Array) -> Array:
    """Return rows of x, y, half the diagonal, length, width, and the yaw's cosine and sine."""
    rows = boxes.astype(np.float64)
    rows[:, 2] = np.hypot(rows[:, 3], rows[:, 4]) / 2
    rows[:, 5], rows[:, 6] = np.cos(rows[:, 6]), np.sin(rows[:, 6])
    return rows


def _are_near(a: loops.Table, i: loops.Index, b: loops.Table, j: loops.Index) -> bool:
    dx, dy, reach = a[i, 0] - b[j, 0], a[i, 1] - b[j, 1], a[i, 2] + b[j, 2]
    return bool(dx * dx + dy * dy < reach * reach)


def _iou(a: loops.Table, i: loops.Index, b: loops.Table, j: loops.Index) -> float:
    """In b's frame, a's outline clamped onto b's rectangle encloses just what they share.

    So touching or parallel edges need no special case.
    """
    to_b = b[j, 5] - 1j * b[j, 6]
    centre = (loops.centre(a, i) - loops.centre(b, j)) * to_b
    heading = (a[i, 5] + 1j * a[i, 6]) * to_b
    ahead, left = heading * (a[i, 3] / 2), 1j * heading * (a[i, 4] / 2)
    shared: float = 0
    for _ in range(4):
        shared += _swept(centre + ahead - left, centre + ahead + left, b[j, 3] / 2, b[j, 4] / 2)
        ahead, left = left, -ahead
    if abs(shared) > _ROUNDING * b[j, 3] * b[j, 4]:
        return abs(shared) / max(a[i, 3] * a[i, 4] + b[j, 3] * b[j, 4] - abs(shared), 1e-12)
    return 0.0


def _swept(start: complex, end: complex, half_x: float, half_y: float) -> float:
    """Return the integral of x dy along an edge, with both clamped."""
    first_y, last_y = loops.clip(start.imag, -half_y, half_y), loops.clip(end.imag, -half_y, half_y)
    if first_y == last_y:
        return 0.0
    slope = (end.real - start.real) / (end.imag - start.imag)
    first = start.real + slope * (first_y - start.imag)
    last = start.real + slope * (last_y - start.imag)
    first_x, last_x = loops.clip(first, -half_x, half_x), loops.clip(last, -half_x, half_x)
    if first_x == last_x:
        return first_x * (last_y - first_y)
    inside = (last_x - first_x) * (last_x + first_x) / 2
    beyond = last_x * (last - last_x) + first_x * (first_x - first)
    return (inside + beyond) / (last - first) * (last_y - first_y)
