"""The strength of each return, as the fourth column of a cloud, from 0 to 1."""

from __future__ import annotations

import logging
from functools import cache

import numpy as np

from prbi_ros.geometry.poses import Array

_USUAL = 0.5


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
