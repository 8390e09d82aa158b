"""The strength of each return, as the fourth column of a cloud, from 0 to 1."""

from __future__ import annotations

import logging
from functools import cache

import numpy as np

from prbi_ros.geometry.poses import Array

FIELDS = ("intensity", "reflectivity", "reflectance", "scalar_intensity", "i")
"""What drivers and files call it. The first that a cloud has is read."""
_USUAL = 0.5
_BYTE = 255
_BRIGHT_SHARE = 0.01


def scaled(raw: Array) -> Array | None:
    """Return intensities as float32 from 0 to 1, or None where a writer left them all at zero.

    No format states its scale, so the values tell: up to 1, up to 255, or a sensor's own counts.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.nan_to_num(np.asarray(raw, np.float32), nan=0, posinf=0, neginf=0).ravel()
    lit = values[values > 0]
    if not len(lit):
        return None
    top = next(
        (top for top in (1, _BYTE) if np.count_nonzero(lit > top) <= _BRIGHT_SHARE * len(lit)), 0
    )
    return np.clip(values / np.float32(top or np.quantile(lit, 1 - _BRIGHT_SHARE)), 0, 1)


def joined(points: Array, intensity: Array | None) -> Array:
    """Return N x 3 points with their intensity as a fourth column, if there is any."""
    return points if intensity is None else np.column_stack([points, intensity])


def with_intensity(points: Array) -> Array:
    """Return N x 4 float32 for a model that reads intensity, also from a cloud that has none."""
    points = np.asarray(points, np.float32)
    if points.ndim == 2 and points.shape[1] == 4:
        return points
    if points.size:
        _warn_once()
    return np.pad(points.reshape(-1, 3), ((0, 0), (0, 1)), constant_values=_USUAL)


@cache
def _warn_once() -> None:
    logging.getLogger(__name__).warning(
        "this model reads intensity, and a cloud has none. Its points get %g, so the model may "
        "detect less than it can",
        _USUAL,
    )
