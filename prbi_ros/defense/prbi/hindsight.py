"""Follows each new object back by its motion, to places that were in view a moment ago.

Shadows move with the traffic, so a spot that nobody sees now was often seen empty just before.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.tracker import Tracks

_MEMORY_S = 0.8
"""Nobody knows where an object was longer ago than this, since it may have braked."""
_MOST_LOOKS = 8
_YOUNG_HITS = 3
"""A track is followed back from its second detection, which gives it a speed, to this one."""
_LEAST_SCORE = 0.4
_VAGUE_M = 1.0
"""A look counts half where the object's place at that time is known no better than this."""
_CLEARANCE_M = 1.5
"""A look says nothing if its vehicle listed a box there, or within so much of there."""


@dataclass(slots=True, eq=False)
class _Look:
    time_s: float
    sight: Sight
    counted: Array
    """The witnesses whose coverage is strict. Any other does not tell that a place was empty."""


class Hindsight:
    """The sights of the last few frames."""

    def __init__(self) -> None:
        self._looks = deque[_Look](maxlen=_MOST_LOOKS)

    def add(self, time_s: float, sight: Sight, witnesses: Array) -> None:
        """Keep a frame's sight."""
        counted = witnesses & [claims.covers_strictly for claims in sight.placed.views.vehicles]
        if counted.any():
            self._looks.append(_Look(time_s, sight, counted))

    def seen_empty(self, tracks: Tracks, saw: Array, ids: tuple[str, ...], time_s: float) -> Array:
        """Return tracks x `ids`: how plainly each saw nothing where a young, lone object was."""
        plainest = np.zeros(saw.shape)
        if not self._looks:
            return plainest
        is_young = (tracks.hits > 1) & (tracks.hits <= _YOUNG_HITS)
        is_lone = np.count_nonzero(saw, axis=1) == 1
        (rows,) = (is_young & is_lone & (tracks.boxes.scores > _LEAST_SCORE)).nonzero()
        young, columns = tracks[rows], {v: column for column, v in enumerate(ids)}
        for look in self._looks if len(rows) else ():
            if time_s - look.time_s <= _MEMORY_S:
                plain = _emptiness(look, young, time_s)
                for row, k in zip(*plain.nonzero(), strict=True):
                    if (v := columns.get(look.sight.ids[k])) is not None:
                        plainest[rows[row], v] = max(plainest[rows[row], v], plain[row, k])
        return plainest


def _emptiness(look: _Look, tracks: Tracks, time_s: float) -> Array:
    """Return tracks x the look's vehicles: how plainly each saw nothing where the object was."""
    placed = look.sight.placed
    places, spread = tracks.motion.earlier(time_s - look.time_s + placed.ages_s)
    plain = look.sight.plainness(tracks.boxes, places, look.counted[None])
    if not plain.any():
        return plain
    owners, sizes_m = placed.views.owners, np.hypot(*tracks.boxes.values[:, 3:5].T)
    reach_m = np.maximum(sizes_m[:, None], placed.views.diagonals_m) / 2 + _CLEARANCE_M
    rows, boxes = (np.abs(places[:, owners] - placed.centres) < reach_m).nonzero()
    plain[rows, owners[boxes]] = 0
    return np.asarray(plain / (1 + (spread[..., 0] / _VAGUE_M**2) ** 2))
