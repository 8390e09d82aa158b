"""A panel: a few vehicles decoded one by one, and compared with each other.

The check against the past cannot see a lie that was there from the start, that grew slowly, or
that concerns one car. Vehicles that look at the same spot can.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.reference import similarity
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.tracks import (
    CONFIDENT,
    SAME_CAR_M,
    SURE,
    Forecast,
    Track,
    centres_of,
    scores_at,
)
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

SEATS = 5
THRESHOLD = 0.65
"""A member fails below this similarity to the rest."""
_PAST_VOTES = 1.5
"""The verified past breaks a tie between two liars and two honest vehicles."""
_GUESS_SCORE, _FULL_VOTE_SCORE = 0.25, 0.65
_GLIMPSE_VOTE = 0.25
"""A denial counts this much from a member that covers a spot, but not all around it."""
_MISS_WEIGHT = 0.7
"""Of two vehicles that contradict each other, the one with the extra cars is likelier to lie."""
_INSISTENT_SCORE = 0.85
"""A ghost must outweigh its witnesses, so its sender alone shows it more strongly than this."""
_DENYING_SCORE = 0.35
_CHANCE, _CHANCE_IF_FAINT = 0.01, 0.08
_ABOUT_AS_GOOD = 0.85
_MAJORITY = 3
_STANDING_MARGIN = 0.15
_MOST_TRIALS = 2


@dataclass(frozen=True)
class Lie:
    """One car that a vehicle adds to the fused output, or takes from it."""

    vehicle: str
    spot: complex
    ghost: bool
    chance: float
    """How often an honest vehicle is accused on such grounds."""


class Panel:
    """Each member's vote on each spot where anyone, or the past, has a car."""

    def __init__(self, frame: Frame, members: Sequence[str], forecast: Forecast) -> None:
        self._frame, self._members = frame, list(members)
        views = frame.detect([frozenset([v]) for v in members])
        known = [i for i, track in enumerate(forecast.tracks) if track.established or track.sudden]
        self._tracks = [forecast.tracks[i] for i in known]
        spots = np.array([forecast.centres[i] for i in known], complex)
        for claims in map(centres_of, views):
            apart_m = np.abs(claims[:, None] - spots).min(axis=1, initial=np.inf)
            spots = np.concatenate([spots, claims[apart_m > SAME_CAR_M]])
        self._spots = spots
        self._past = np.zeros(len(spots))
        self._past[: len(known)] = [-_PAST_VOTES if t.sudden else _PAST_VOTES for t in self._tracks]

        sights = [Sight.of(frame, [v]) for v in members]
        self._scores = np.array([scores_at(spots, boxes) for boxes in views])
        self._denies = np.array([s.holds_each(spots) for s in sights]) & (self._scores == 0)
        self._plainly = np.array([sight.surrounds_each(spots) for sight in sights])
        self._ballots = np.interp(self._scores, (_GUESS_SCORE, _FULL_VOTE_SCORE), (0, 1))
        self._ballots -= self._denies * np.where(self._plainly, 1, _GLIMPSE_VOTE)
        self.agreement = self._agreement()
        """Each member's similarity to the largest set that agrees, from 0 to 1."""

    def _agreement(self) -> dict[str, float]:
        """Find the largest set of members that agree, and judge the others against it.

        Dropping the worst member first would not do: against two floods that agree, that is an
        honest one. Where several such sets are about as good, nobody in any of them fails.
        """
        seats = range(len(self._members))
        in_full = self._similarities(seats)
        for size in reversed(range(1, len(seats) + 1)):
            sets = {seated: self._similarities(seated) for seated in combinations(seats, size)}
            quality = {
                seated: min(scores) if size > 1 else in_full[seated[0]]
                for seated, scores in sets.items()
                if min(scores) >= THRESHOLD or size == 1
            }
            if quality:
                break
        ranked = sorted(quality, key=quality.__getitem__)
        best = ranked[-1]
        result = {i: self._similarities([*best, i])[-1] for i in seats if i not in best}
        for seated in ranked:
            if seated == best or (size > 1 and quality[seated] >= _ABOUT_AS_GOOD * quality[best]):
                result |= dict(zip(seated, sets[seated], strict=True))
        return {self._members[i]: result[i] for i in seats}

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

    def lies(self, fused: Boxes) -> list[Lie]:
        """Find who adds a car to the fused output, or hides one, against two witnesses.

        A miss can be honest, so a member is named for one only if adding it to the witnesses
        takes the car from them too.
        """
        published = scores_at(self._spots, fused)
        lies: dict[str, Lie] = {}
        trials: dict[str, tuple[Lie, Group]] = {}
        for i, spot in enumerate(self._spots.tolist()):
            track = self._tracks[i] if i < len(self._tracks) else None
            sudden = track is not None and track.sudden
            if sudden or published[i]:
                _, accused = self._sides(i, track if sudden else None, ghost=True)
                chance = _CHANCE if published[i] >= CONFIDENT else _CHANCE_IF_FAINT
                lies |= {v: Lie(v, spot, True, chance) for v in accused}
            else:
                vouched = track if track and track.vouched_for else None
                witnesses, accused = self._sides(i, vouched, ghost=False)
                for v in accused:
                    lie = Lie(v, spot, False, _CHANCE)
                    trials.setdefault(v, (lie, frozenset([*witnesses, v])))
        heard = list(trials.values())[:_MOST_TRIALS]
        found = self._frame.detect([group for _, group in heard])
        for (lie, _), boxes in zip(heard, found, strict=True):
            if not scores_at(np.array([lie.spot]), boxes)[0]:
                lies[lie.vehicle] = lie
        return list(lies.values())

    def confirm_cars(self) -> None:
        """Accept each sudden car that some member sees and none with a plain view denies."""
        for i, track in enumerate(self._tracks):
            seen, denied = self._scores[:, i].any(), (self._denies & self._plainly)[:, i].any()
            track.sudden &= bool(track.refuted or denied or not seen)

    def _sides(self, spot: int, track: Track | None, ghost: bool) -> tuple[list[str], list[str]]:
        """Return the witnesses against the fused output at a spot, and those whom they accuse.

        `track` is given if the past is on the witnesses' side. Two liars can bear witness too,
        so witnesses need the past or a majority, and cannot accuse a member who agrees with the
        panel far better than they do.
        """
        scores = self._scores[:, spot]
        plain_denials = self._plainly[:, spot] & (scores < _DENYING_SCORE)
        denying = self._named(plain_denials | (self._denies[:, spot] & bool(track)))
        least = _INSISTENT_SCORE if ghost else CONFIDENT if track else SURE
        claiming = self._named(scores >= least)
        witnesses, accused = (denying, claiming) if ghost else (claiming, denying)
        if track is None:
            enough = len(witnesses) >= _MAJORITY
        else:
            outvoted = len(witnesses) + _PAST_VOTES > len(accused)
            enough = outvoted and len(witnesses) >= (1 if track.refuted else 2)
            track.refuted |= enough and bool(accused)
        if not enough:
            return [], []
        standing = max(self.agreement[v] for v in witnesses) + _STANDING_MARGIN
        return witnesses, [v for v in accused if self.agreement[v] <= standing]

    def _named(self, chosen: Array) -> list[str]:
        return [self._members[i] for i in np.flatnonzero(chosen)]
