"""The road's height under a box, for a model whose features do not tell it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.packet import FeatureMap

_FAVOUR_M = 2.0
"""Boxes of one object lie about so far apart."""


def road_heights(
    boxes: Boxes, senders: Sequence[FeatureMap], ego: FeatureMap | None = None
) -> Array:
    """Return the map height of the road under the nearest sender or listed box.

    The ego's word counts wherever it lists the same object.
    """
    marks = [_marks(sender) for sender in senders]
    away_m = [
        np.abs(boxes.centres()[:, None] - places) - _FAVOUR_M * (sender is ego)
        for sender, (places, _) in zip(senders, marks, strict=True)
    ]
    return np.concatenate([heights for _, heights in marks]).take(np.hstack(away_m).argmin(axis=1))


def _marks(sender: FeatureMap) -> tuple[Array, Array]:
    """Return the places where a sender says how high the road is, and those heights."""
    listed = Boxes.of() if sender.listed is None else sender.listed[sender.listed.are_finite()]
    listed = listed.transformed(sender.coverage.grid.map_from_grid())
    places = np.append(listed.centres(), complex(*sender.map_from_lidar[:2, 3]))
    return places, sender.ground_z + np.append(listed.values[:, 2] - listed.values[:, 5] / 2, 0)
