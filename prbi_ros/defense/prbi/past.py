"""The reference: the tracks, the notes beside them, and where the fleet was looking."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from prbi_ros.defense.prbi.association import distinct
from prbi_ros.defense.prbi.notes import Notes
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.tracker import LIFETIME_S, STAMP_SLACK_S, Tracker

_FRESH_S = 0.2
"""An empty place says little of what is there this much later."""


class Past:
    """Its notes have one row for each track, and one column for each of `ids`."""

    def __init__(self, coast_s: float) -> None:
        self.tracker = Tracker(coast_s)
        self.notes = Notes.empty()
        self.ids: tuple[str, ...] = ()
        self.sight: Sight | None = None
        """Of the last frame that had a witness. None when there is no reference."""
        self._witnesses, self.seen_s, self._time_s = np.empty(0, bool), -math.inf, -math.inf

    def clear(self) -> None:
        """Forget all. Track ids are not used again."""
        self._keep(np.zeros(len(self.tracker.tracks), bool))
        self.sight = None

    def predict(self, time_s: float) -> None:
        """Carry the tracks forward. A jump in time ends the reference."""
        if time_s < self._time_s or time_s - self.seen_s > LIFETIME_S + STAMP_SLACK_S:
            self.clear()
        self._keep(distinct(self.tracker.tracks))
        self.notes, self._time_s = self.notes[self.tracker.predict(time_s)], time_s

    def columns(self, ids: tuple[str, ...], remembered: Callable[[str], bool]) -> None:
        """Put these vehicles' columns first. Those of the absent stay while they are remembered."""
        wanted = ids + tuple(v for v in self.ids if v not in ids and remembered(v))
        if wanted != self.ids:
            old = {v: column for column, v in enumerate(self.ids)}
            self.notes, self.ids = self.notes.for_vehicles([old.get(v, -1) for v in wanted]), wanted

    def looked(self, sight: Sight, witnesses: Array) -> None:
        """Keep this frame's sight, and whose part of it was believed."""
        self.sight, self._witnesses, self.seen_s = sight, witnesses, self._time_s

    def seen_empty(self, placed: Placed, boxes: Array) -> tuple[Array, Array]:
        """Say how plainly each vehicle last saw the places of some boxes, and which were watched.

        A witness answers to its own sight alone, which no liar can widen. Others answer to
        what two witnesses saw, so that whoever is heard first does not judge the rest alone.
        """
        views, sight = placed.views, self.sight
        before, watched = np.zeros((len(boxes), len(self.ids))), np.zeros(len(boxes), bool)
        if sight is None or not len(boxes):
            return before, watched
        plain = sight.plainness(views.boxes[boxes], placed.centres[boxes, None]) * self._witnesses
        owners = views.owners[boxes]
        watchers = np.array([self._watchers(v) for v in views.ids])
        needed = np.array([1 if self._was_witness(v) else 2 for v in views.ids])
        watched = ((plain > 0.5) & watchers[owners]).sum(axis=1) >= needed[owners]
        gaps_s = self._time_s - self.seen_s + sight.ages_s - placed.ages_s[owners, None]
        columns = [(i, self.ids.index(v)) for i, v in enumerate(sight.ids) if v in self.ids]
        then, now = np.array(columns, int).reshape(-1, 2).T
        before[:, now] = (plain / (1 + (gaps_s / _FRESH_S) ** 4))[:, then]
        return before, watched

    def new_area_m2(self, sight: Sight, vehicle: int) -> float:
        """Return the area that a vehicle covers, and that no two witnesses watched."""
        return sight.new_area_m2(vehicle, self.sight, self._witnesses)

    def _was_witness(self, vehicle: str) -> bool:
        ids = self.sight.ids if self.sight else ()
        return vehicle in ids and bool(self._witnesses[ids.index(vehicle)])

    def _watchers(self, vehicle: str) -> Array:
        if self.sight and self._was_witness(vehicle):
            return np.array([v == vehicle for v in self.sight.ids])
        return self._witnesses

    def _keep(self, kept: Array) -> None:
        if not kept.all():
            self.tracker.keep(kept)
            self.notes = self.notes[kept]
