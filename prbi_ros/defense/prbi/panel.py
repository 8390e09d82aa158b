"""A panel: a few vehicles decoded one by one, and compared with each other.

The check against the past cannot see a lie that was there from the start, that grew slowly, or
that concerns one car. Vehicles that look at the same spot can.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.reference import similarity
from prbi_ros.defense.prbi.sight import Sight, sees_plainly
from prbi_ros.defense.prbi.tracks import CONFIDENT, Forecast, centres_of
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

SEATS = 5
_SAME_CAR_M = 2.0
_PAST_VOTES = 1.5
"""The verified past breaks a tie between two liars and two honest vehicles."""
_MISS_WEIGHT = 0.5
"""Honest detectors overlook a car more often than they invent one."""
_MOST_ACCUSED = 2


@dataclass(frozen=True)
class Lie:
    """One car that a vehicle adds to the fused output, or takes from it."""

    vehicle: str
    spot: complex
    ghost: bool


class Panel:
    """Each member's vote on each spot where anyone, or the past, has a car."""

    def __init__(self, frame: Frame, members: Sequence[str], forecast: Forecast) -> None:
        self._frame, self._members = frame, list(members)
        views = frame.detect([frozenset([v]) for v in members])
        known = [i for i, t in enumerate(forecast.tracks) if t.established or t.sudden]
        spots = forecast.centres[known]
        for boxes in views:
            claims = centres_of(boxes)
            spots = np.concatenate([spots, claims[_distance(claims, spots) > _SAME_CAR_M]])
        self._spots = spots
        self._past = np.zeros(len(spots))
        self._past[: len(known)] = [
            -_PAST_VOTES if forecast.tracks[i].sudden else _PAST_VOTES for i in known
        ]
        self._scores = np.array([_score_at(spots, boxes) for boxes in views])
        covered = [Sight.of(frame, [v]).holds_each(spots) for v in members]
        self._votes = np.where(self._scores > 0, np.minimum(self._scores / CONFIDENT, 1), 0)
        self._votes -= np.array(covered) & (self._scores == 0)

    def agreement(self, threshold: float) -> dict[str, float]:
        """Return each member's similarity to the rest. The worst that fails loses its vote."""
        seated, result = list(range(len(self._members))), {}
        while True:
            votes = self._votes[seated]
            others = votes.sum(axis=0) - votes + self._past
            support = np.clip(votes * others / 2, -1, 1)
            wrong = (-support.clip(max=0) * np.where(votes > 0, 1, _MISS_WEIGHT)).sum(axis=1)
            right = (2 * support * (votes > 0)).clip(0, 1).sum(axis=1)
            scores = [similarity(*pair) for pair in zip(right, wrong, strict=True)]
            result.update({self._members[i]: s for i, s in zip(seated, scores, strict=True)})
            if min(scores) >= threshold:
                return result
            if len(seated) == 1:
                return result | {self._members[seated[0]]: threshold}
            del seated[int(np.argmin(scores))]

    def lies(self, fused: Boxes) -> list[Lie]:
        """Find who makes the fused output differ from what two witnesses see.

        A member is named only if adding it to those witnesses overturns what they see.
        """
        published = _score_at(self._spots, fused)
        claims, denials = self._scores >= CONFIDENT, self._votes < 0
        ghosts = (published >= CONFIDENT) & (denials.sum(axis=0) >= 2)
        removals = (published == 0) & (claims.sum(axis=0) >= 2)
        trials: dict[str, tuple[Lie, Group]] = {}
        for i in np.flatnonzero(ghosts | removals):
            spot, ghost = complex(self._spots[i]), bool(ghosts[i])
            witnesses, accused = self._named(claims[:, i]), self._named(denials[:, i])
            if ghost:
                plain = [v for v in accused if sees_plainly(self._frame.vehicles[v].coverage, spot)]
                witnesses, accused = plain, witnesses
            past = -self._past[i] if ghost else self._past[i]
            if len(witnesses) >= 2 and len(witnesses) + past > len(accused):
                for vehicle in accused:
                    trial = Lie(vehicle, spot, ghost), frozenset([*witnesses, vehicle])
                    trials.setdefault(vehicle, trial)
        heard = list(trials.values())[:_MOST_ACCUSED]
        found = self._frame.detect([group for _, group in heard])
        return [
            lie
            for (lie, _), boxes in zip(heard, found, strict=True)
            if (_score_at(np.array([lie.spot]), boxes)[0] >= CONFIDENT) == lie.ghost
        ]

    def _named(self, chosen: Array) -> list[str]:
        return [self._members[i] for i in np.flatnonzero(chosen)]


def _distance(points: Array, others: Array) -> Array:
    """Return how far each point is from the nearest of the others."""
    return np.asarray(np.abs(points[:, None] - others).min(axis=1, initial=np.inf))


def _score_at(spots: Array, boxes: Boxes) -> Array:
    """Return the best score of a box on each spot, or 0."""
    near = np.abs(spots[:, None] - centres_of(boxes)) <= _SAME_CAR_M
    return np.asarray((near * boxes.scores).max(axis=1, initial=0.0))
