"""The verified past, and the Jaccard check of a group's detections against it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.sight import Sight, ego_of
from prbi_ros.defense.prbi.tracks import Forecast, Track
from prbi_ros.geometry.boxes import Boxes

_FORGIVEN = 3.0
"""Matches granted to every check, so that a few stray boxes in a sparse scene prove nothing."""
_MOST_CREDIT = 12.0
"""A crowded scene buys no more room for lies than this many matches do."""
_CHANCE_AT_THRESHOLD = 0.1
_LEAST_CHANCE = 0.002
_UNWATCHED_WEIGHT = 0.3
_GLIMPSED_WEIGHT = 0.5
_FEW_NEW_CARS = 6.0
_CARS_PER_M2 = 1 / 60
"""Dense traffic: so many new cars are expected in an area that has just come into view."""
_MAX_MISSES = 5
_LEAP = 0.3
"""A score that rises by this much in one frame may be another object's."""
_OWN_CAR_M = 2.0
"""A prediction this near the ego would lie inside it."""
_SLIP_M = 3.2
"""A new box this near a missing car is that car, whose speed was misjudged."""
_UNPROVEN_SCORE = 0.75
STAMP_SLACK_S = 0.01
LIFETIME_S = 1.0
"""How long a track outlives its last detection."""


def similarity(matched: float, unmatched: float) -> float:
    """The paper's Jaccard similarity, |M| / (|M| + unmatched), with bounds on |M|."""
    credit = min(matched, _MOST_CREDIT) + _FORGIVEN
    return credit / (credit + unmatched)


def chance_of(similarity: float, threshold: float) -> float:
    """Return how often an honest group fails this badly."""
    return max(_CHANCE_AT_THRESHOLD * (similarity / threshold) ** 8, _LEAST_CHANCE)


def _weight(score: float) -> float:
    """Return how much a box counts when nothing matches it. Doubtful boxes come and go."""
    return min(max(0.25 + score, 0.25), 1.0)


@dataclass(frozen=True, eq=False)
class Check:
    """How one group's detections compare with the reference."""

    group: Group
    sight: Sight
    boxes: Boxes
    track_of: dict[int, int]
    """The forecast's index for each box that has a track."""
    missing: list[int]
    """Tracks in the group's sight that it did not detect."""
    strays: list[complex]
    """Boxes without a track."""
    matched: float
    unmatched: float

    @property
    def similarity(self) -> float:
        """From 0 to 1."""
        return similarity(self.matched, self.unmatched)


class Reference:
    """Tracks of the cars in verified output, and the area in which they were looked for."""

    def __init__(self) -> None:
        self._ids = itertools.count()
        self.clear()

    def clear(self) -> None:
        """Forget the past. Track ids are not used again."""
        self.tracks: list[Track] = []
        self.verified_s = -math.inf
        self._watched = Sight()
        self._fused_s: dict[str, float] = {}

    def forecast(self, frame: Frame) -> Forecast:
        """Predict the tracks to the frame's time."""
        return Forecast(self.tracks, frame.time_s, ego_of(frame), frame.range_m)

    def check(self, frame: Frame, forecast: Forecast, group: Group) -> Check:
        """Decode a group, and judge it on what its members could see.

        A claim of coverage excuses missing boxes only, and where it does the claimant is not
        fused. A box without a track always counts, if less where nobody was looking.
        """
        boxes, sight, tracks = frame.detect([group])[0], Sight.of(frame, group), forecast.tracks
        track_of = forecast.match(boxes)
        found = set(track_of.values())
        centres = forecast.centres
        missing = [i for i, centre in enumerate(centres) if i not in found and sight.holds(centre)]
        matched = sum([tracks[i].reliability for i in found if not tracks[i].sudden])
        unmatched = sum(
            tracks[i].reliability * (1.0 if sight.surrounds(centres[i]) else _GLIMPSED_WEIGHT)
            for i in missing
            if not tracks[i].sudden and tracks[i].told_by <= group
        )
        strays, unwatched = [], 0.0
        for i in range(len(boxes)):
            if i not in track_of:
                strays.append(complex(boxes.values.item(i, 0), boxes.values.item(i, 1)))
                if self._watched.holds(strays[-1]):
                    unmatched += _weight(boxes.scores.item(i))
                else:
                    unwatched += _weight(boxes.scores.item(i))
        if unwatched > _FEW_NEW_CARS:
            # Only a vehicle that was not fused lately can bring a whole new area into view.
            new_sight = Sight.of(frame, group.difference(self._fused_s))
            expected = _CARS_PER_M2 * new_sight.area_beyond_m2(self._watched)
            unwatched = max(unwatched - expected, _FEW_NEW_CARS)
        # Only a few are excused, or a claim to see the others' blind spots would hide a flood.
        unmatched += unwatched - (1 - _UNWATCHED_WEIGHT) * min(unwatched, _FEW_NEW_CARS)
        return Check(group, sight, boxes, track_of, missing, strays, matched, unmatched)

    def adopt(self, forecast: Forecast, check: Check) -> Boxes:
        """Take in a check's boxes, and return them with their track ids and velocities.

        A car seen for the first time, or one that appeared in plain view, ranks lower.
        """
        boxes, now_s, owners, scores = check.boxes, forecast.time_s, [], check.boxes.scores.tolist()
        missing = [forecast.tracks[i] for i in check.missing]
        newcomers = check.group.difference(self._fused_s) if self._fused_s else frozenset()
        last_seen = [track.position for track in forecast.tracks if track.seen_s == self.verified_s]
        for i, row in enumerate(boxes.values.tolist()):
            centre = complex(row[0], row[1])
            if i in check.track_of:
                track = forecast.tracks[check.track_of[i]]
            elif near := [t for t in missing if abs(t.position - centre) < _SLIP_M]:
                track = near[0]
                track.lose_lock()
                missing.remove(track)
            else:
                track = Track(next(self._ids), centre, row, scores[i], now_s)
                track.told_by = newcomers
                self.tracks.append(track)
            # A ghost can also take over the track of a faint or a lost car.
            is_new = track.seen_s == now_s or scores[i] - track.score > _LEAP
            if is_new and self._watched.witnesses(centre) and self._watched.onlookers(centre) > 1:
                track.sudden |= all(abs(centre - other) >= _SLIP_M for other in last_seen)
            track.observe(centre, row, scores[i], now_s)
            if track.sudden or (track.hits == 1 and self._watched.coverages):
                scores[i] *= _UNPROVEN_SCORE
            owners.append(track)
        for track in missing:
            track.miss()
        self.tracks = [
            track
            for track in self.tracks
            if now_s - track.seen_s <= LIFETIME_S
            and track.misses < min(2 * track.hits, _MAX_MISSES)
        ]
        self._watched, self.verified_s = check.sight, now_s
        self._fused_s = {v: t for v, t in self._fused_s.items() if now_s - t <= LIFETIME_S}
        self._fused_s |= dict.fromkeys(check.group, now_s)
        velocities = np.array([track.velocity for track in owners], complex).view(float)
        return Boxes.of(boxes.values, scores, [track.id for track in owners], velocities)

    def predicted(self, forecast: Forecast, seconds: float, steady: bool) -> Boxes:
        """Return the cars last seen within so many seconds, but not now, where they should be."""
        return forecast.boxes(
            [
                i
                for i, track in enumerate(forecast.tracks)
                if 0 < forecast.time_s - track.seen_s <= seconds + STAMP_SLACK_S
                and track in self.tracks
                and not track.sudden
                and (track.steady or not steady)
                and _OWN_CAR_M < abs(forecast.centres[i] - forecast.ego) <= forecast.range_m
            ]
        )

    def purge(self, forecast: Forecast, check: Check) -> None:
        """Keep only the tracks that this check found, because a liar had a hand in the rest."""
        self.tracks = [forecast.tracks[i] for i in sorted(check.track_of.values())]
        self._watched = Sight()
