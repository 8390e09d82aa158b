"""A panel: a few vehicles decoded one by one, and compared with each other.

The check against the past cannot see a lie that was there from the start, that grew slowly, or
that concerns few cars. Vehicles that look at the same spot can.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from prbi_ros.defense.base import Frame
from prbi_ros.defense.prbi.exhibit import Landmark
from prbi_ros.defense.prbi.reference import similarity
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.tracks import SAME_CAR_M, centres_of, scores_at
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

SEATS = 5
THRESHOLD = 0.7
"""A member fails below this similarity to the rest."""
_PAST_VOTES = 1.5
"""The verified past breaks a tie between two liars and two honest vehicles."""
_CLOSE_AGREEMENT = 0.8
_GUESS_SCORE, _FULL_VOTE_SCORE = 0.25, 0.65
_GLIMPSE_VOTE = 0.25
"""A denial counts this much from a member that covers a spot, but not all around it."""
_MISS_WEIGHT = 0.7
"""Of two vehicles that contradict each other, the one with the extra cars is likelier to lie."""
_ABOUT_AS_GOOD = 0.85


class Panel:
    """Each member's vote on each spot where anyone, or the past, has a car."""

    def __init__(
        self, frame: Frame, views: Mapping[str, Boxes], landmarks: Sequence[Landmark] = ()
    ) -> None:
        self.members = list(views)
        claims = np.concatenate([centres_of(boxes) for boxes in views.values()])
        spots = np.array([_found(landmark, claims) for landmark in landmarks], complex)
        for own in map(centres_of, views.values()):
            apart_m = np.abs(own[:, None] - spots).min(axis=1, initial=np.inf)
            spots = np.concatenate([spots, own[apart_m > SAME_CAR_M]])
        self.spots = spots
        """The landmarks come first. The arrays below have a row for each member."""
        sights = [Sight.of(frame, [v]) for v in views]
        self.scores = np.array([scores_at(spots, boxes) for boxes in views.values()])
        self.covers = np.array([sight.holds_each(spots) for sight in sights])
        around = np.array([sight.holds_around(spots) for sight in sights])
        self.surrounds: Array = np.asarray(around.all(axis=2))
        self.touches: Array = np.asarray(around.any(axis=2))

        self._past = np.zeros(len(spots))
        self._past[: len(landmarks)] = [
            -_PAST_VOTES if m.sudden else _PAST_VOTES for m in landmarks
        ]
        denies = self.covers & (self.scores == 0)
        self._ballots = np.interp(self.scores, (_GUESS_SCORE, _FULL_VOTE_SCORE), (0, 1))
        self._ballots -= denies * np.where(self.surrounds, 1, _GLIMPSE_VOTE)
        self.agreement = self._agreement()
        """Each member's similarity to the largest set that agrees, from 0 to 1."""

    def _agreement(self) -> dict[str, float]:
        """Find the largest set of members that agree, and judge the others against it.

        Dropping the worst member first would not do: against two floods that agree, that is an
        honest one. Where several such sets are about as good, nobody in any of them fails.
        """
        seats = range(len(self.members))
        # Two mild liars prop each other up, so a majority that agrees closely is tried first.
        searches = [(n, _CLOSE_AGREEMENT) for n in range(len(seats), len(seats) // 2, -1)]
        searches += [(n, THRESHOLD) for n in range(len(seats), 0, -1)]
        in_full = self._similarities(seats)
        for size, least in searches:
            sets = {seated: self._similarities(seated) for seated in combinations(seats, size)}
            quality = {
                seated: min(scores) if size > 1 else in_full[seated[0]]
                for seated, scores in sets.items()
                if min(scores) >= least or size == 1
            }
            if quality:
                break
        ranked = sorted(quality, key=quality.__getitem__)
        best = ranked[-1]
        result = {i: self._similarities([*best, i])[-1] for i in seats if i not in best}
        for seated in ranked:
            if seated == best or (size > 1 and quality[seated] >= _ABOUT_AS_GOOD * quality[best]):
                result |= dict(zip(seated, sets[seated], strict=True))
        return {self.members[i]: result[i] for i in seats}

    def _similarities(self, seated: Sequence[int]) -> list[float]:
        """Return each seated member's similarity to the others who are seated."""
        votes = self._ballots[list(seated)]
        others = votes.sum(axis=0) - votes
        # The past takes a side but accuses nobody alone: a forecast can be off by metres.
        others += self._past * ((others * self._past > 0) | (votes * self._past > 0))
        support = votes * np.clip(others / _PAST_VOTES, -1, 1)
        wrong = (-support.clip(max=0) * np.where(votes > 0, 1, _MISS_WEIGHT)).sum(axis=1)
        right = (support * (votes > 0)).clip(min=0).sum(axis=1)
        return [similarity(*pair) for pair in zip(right.tolist(), wrong.tolist(), strict=True)]


def _found(landmark: Landmark, claims: Array) -> complex:
    """Move a vanished car to where a member sees it, since its forecast has been drifting."""
    apart_m = np.abs(claims - landmark.spot)
    if landmark.vanished and apart_m.min(initial=np.inf) < landmark.gate_m:
        return complex(claims[apart_m.argmin()])
    return landmark.spot
