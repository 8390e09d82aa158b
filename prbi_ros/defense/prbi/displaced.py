"""Finds the objects that one vehicle has moved away from where others see them.

Strict coverage is too thin to deny most new places. But a vehicle that stops seeing an object,
calls its place empty and lists another nearby has made one claim, and not two.
"""

from __future__ import annotations

import numpy as np

from prbi_ros.defense.prbi import notes
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.votes import Votes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_NEARBY_M = 5.0
_LOSS = 0.8
"""What such a box loses at most. The rest keeps it in the output, at a low score."""


def displaced(
    past: Past, votes: Votes, probability: loops.Floats, seeing: Array, ego: loops.Index
) -> Array:
    """Return the chance that each object is only another one, which its lone witness misplaces.

    The other object needs the ego or two vehicles behind it, so that no one peer can turn an honest
    denial against its teller. `seeing` marks the credible sightings.
    """
    if not votes.is_strict:
        return np.zeros(len(probability))
    saw: loops.Table = votes.saw
    emptied: loops.Table = votes.emptied
    had_denied: loops.Table = past.notes.denied
    small: loops.Marks = past.tracker.tracks.boxes.are_small()
    places: loops.Points = past.tracker.tracks.motion.position
    had_seen: loops.Table = past.notes.saw
    chances: loops.Floats = np.zeros(len(saw))
    backed: loops.Marks = (seeing.sum(axis=1) > 1) | (ego >= 0 and seeing[:, ego])
    for left in range(len(saw)):
        for v in range(emptied.shape[1] if backed[left] else 0):
            denial = notes.PLAIN_DENIAL * emptied[left, v] + had_denied[left, v]
            recanted = min(denial, had_seen[left, v], notes.CLEAR) / notes.CLEAR
            if recanted == 0 or saw[left, v] > 0 or v == ego:
                continue
            for row in range(len(saw)):
                is_lone = small[row] == small[left] and saw[row, v] > 0 and not backed[row]
                if is_lone and loops.square(places[row] - places[left]) < _NEARBY_M**2:
                    chances[row] = max(chances[row], _LOSS * recanted * probability[left])
    return np.asarray(chances)
