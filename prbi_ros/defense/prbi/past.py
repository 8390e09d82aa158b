"""The reference: the tracks, the notes beside them, and where the fleet was looking."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from prbi_ros.defense.prbi.association import distinct
from prbi_ros.defense.prbi.hindsight import Hindsight
from prbi_ros.defense.prbi.notes import Notes
from prbi_ros.defense.prbi.sight import Sight
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking.motion import SPEED_VARIANCE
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
        self._hindsight = Hindsight()

    def clear(self) -> None:
        """Forget all. Track ids are not used again."""
        none = np.zeros(len(self.tracker.tracks), bool)
        self.tracker.keep(none)
        self.notes, self.sight, self._hindsight = self.notes[none], None, Hindsight()

    def predict(self, time_s: float) -> None:
        """Carry the tracks forward. A jump in time ends the reference."""
        if time_s < self._time_s or time_s - self.seen_s > LIFETIME_S + STAMP_SLACK_S:
            self.clear()
        kept, self._time_s = self.tracker.predict(time_s, distinct(self.tracker.tracks)), time_s
        if len(self.tracker.tracks) < len(kept):
            self.notes = self.notes[kept]

    def columns(self, ids: tuple[str, ...], remembered: Callable[[str], bool]) -> None:
        """Put these vehicles' columns first. Those of the absent stay while they are remembered."""
        wanted = ids + tuple(v for v in self.ids if v not in ids and remembered(v))
        if wanted != self.ids:
            old = {v: column for column, v in enumerate(self.ids)}
            self.notes, self.ids = self.notes.for_vehicles([old.get(v, -1) for v in wanted]), wanted

    def looked(self, sight: Sight, witnesses: Array) -> None:
        """Keep this frame's sight, and whose part of it was believed."""
        self.sight, self._witnesses, self.seen_s = sight, witnesses, self._time_s
        self._hindsight.add(self._time_s, sight, witnesses)

    def look_back(self, saw: Array, ego: int) -> None:
        """Note a denial by each vehicle that saw nothing where a new object came from."""
        self._hindsight.deny(self.notes, self.tracker.tracks, saw, ego, self.ids, self._time_s)

    def motion_of(self, rows: loops.Rows) -> tuple[Array, Array]:
        """Return each row's velocity and its variance. Those of a row with no track are unknown."""
        known: loops.Points = self.tracker.tracks.motion.velocity
        variances: loops.Table = self.tracker.tracks.motion.vv
        velocities: loops.Points = np.zeros(len(rows), complex)
        vague: loops.Floats = np.empty(len(rows))
        vague[:] = SPEED_VARIANCE
        for k in range(len(rows)):
            if 0 <= rows[k] < len(known):
                velocities[k], vague[k] = known[rows[k]], variances[rows[k], 0]
        return np.asarray(velocities), np.asarray(vague)

    def seen_empty(self, placed: Placed, loose: Array) -> tuple[Array, Array]:
        """Say how plainly each vehicle last saw the boxes' places, and which of those were watched.

        Only the `loose` boxes are looked up. A witness answers to its own sight alone, which no
        liar can widen. Others answer to what two witnesses saw, so that whoever is heard first
        does not judge the rest alone.
        """
        views, sight = placed.views, self.sight
        before: loops.Table = np.zeros((len(views.boxes), len(self.ids)))
        watched: loops.Marks = np.zeros(len(before), bool)
        if sight is None or not len(loose):
            return np.asarray(before), np.asarray(watched)
        plain: loops.Table = sight.plainness(
            views.boxes[loose], placed.centres[loose][:, None], self._witnesses[None]
        )
        boxes: loops.Rows = loose
        owners: loops.Rows = views.owners
        ages_s: loops.Floats = placed.ages_s
        since_s: loops.Floats = self._time_s - self.seen_s + sight.ages_s
        witnesses = {v: k for k, v in enumerate(sight.ids) if self._witnesses[k]}
        own: loops.Rows = np.array([witnesses.get(v, -1) for v in views.ids])
        now = {v: column for column, v in enumerate(self.ids)}
        columns: loops.Rows = np.array([now.get(v, -1) for v in sight.ids])
        for row in range(len(boxes)):
            box, owner = boxes[row], owners[boxes[row]]
            watchers: float = 0
            for k in range(len(columns)):
                watchers += plain[row, k] > 0.5
                if columns[k] >= 0:
                    staleness = ((since_s[k] - ages_s[owner]) / _FRESH_S) ** 4
                    before[box, columns[k]] = plain[row, k] / (1 + staleness)
            watched[box] = plain[row, own[owner]] > 0.5 if own[owner] >= 0 else watchers >= 2
        return np.asarray(before), np.asarray(watched)

    def new_area_m2(self, sight: Sight, vehicle: int) -> float:
        """Return the area that a vehicle covers, and that no two witnesses watched."""
        return sight.new_area_m2(vehicle, self.sight, self._witnesses)
