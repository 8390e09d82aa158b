"""Clouds of bare float32, which start with x, y and z: 4 values a point in KITTI, 5 in nuScenes.

No header says how many. The content does: in rows of the right width, each column has its own
range of values, while in rows of another width every column is the same mixture.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.sources.files import reading

_WIDTHS = range(3, 9)
_USUAL_WIDTHS = (4, 5)
_BLOCK = 840
"""A whole number of rows of every width."""
_SAMPLE = 10 * _BLOCK
_FEWEST_VALUES = 240
_LEAST_CONTRAST = 0.1
"""Chance gives (width - 1) / values, which is 0.03 in the smallest sample."""
_FARTHEST_M = 1e7


def read_bin(path: Path, usual: int = 0) -> Array:
    """Return x, y, z and any intensity. `usual` is the width where the content does not tell."""
    width = check_bin(path, usual)
    with reading(path):
        return np.fromfile(path, "<f4").reshape(-1, width)[:, :4]


def check_bin(path: Path, usual: int = 0) -> int:
    """Return the number of values a point, or raise a `PrbiError` that says what is wrong."""
    with reading(path):
        size = path.stat().st_size
        middle = 4 * _BLOCK * max((size // 4 - _SAMPLE) // (2 * _BLOCK), 0)
        width = (
            _width(np.fromfile(path, "<f4", _SAMPLE, offset=middle))
            or _width(np.fromfile(path, "<f4"))
            or usual
            or _width_by_size(size)
        )
        if not size or size % (4 * width):
            raise ValueError(f"truncated: {size} bytes, where each point takes {4 * width}")
        return width


def _width(values: Array) -> int:
    """Return the narrowest width whose columns differ about as much as any, or 0 if none do."""
    if len(values) < _FEWEST_VALUES:
        return 0
    with np.errstate(invalid="ignore", over="ignore"):
        values = np.nan_to_num(values.astype(np.float64), nan=0.0, posinf=0.0, neginf=0.0)
    signs, sizes = np.sign(values), np.log1p(np.minimum(np.abs(values), 1e3))
    contrasts = {w: (_contrast(signs, w) + _contrast(sizes, w)) / 2 for w in _WIDTHS}
    best = max(contrasts.values())
    width = next(w for w in _WIDTHS if contrasts[w] >= 0.8 * best)
    if (np.abs(_rows(values, width)[:, :3]) > _FARTHEST_M).mean() > 0.01:
        raise ValueError("its points are not little-endian float32, as in KITTI and nuScenes")
    return width if best > _LEAST_CONTRAST else 0


def _contrast(values: Array, width: int) -> float:
    """Return the share of the variance that lies between the columns."""
    return float(_rows(values, width).mean(axis=0).var() / (values.var() + 1e-12))


def _rows(values: Array, width: int) -> Array:
    return values[: len(values) // width * width].reshape(-1, width)


def _width_by_size(size: int) -> int:
    if not size:
        raise ValueError("truncated: it is empty")
    fitting = [width for width in _USUAL_WIDTHS if size % (4 * width) == 0]
    if len(fitting) != 1 or size >= 4 * _FEWEST_VALUES:
        raise ValueError(
            "neither its size nor its content tells whether a point has 4 values (KITTI) or "
            "5 (nuScenes); save the cloud as PCD or PLY"
        )
    return fitting[0]
