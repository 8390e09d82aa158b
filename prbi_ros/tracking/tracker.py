"""A multi-object tracker that runs behind any detector: predict, associate, update, report."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.motion import Motion

LIFETIME_S = 1.0
"""How long a track outlives its last detection. A longer gap between frames ends them all."""
COAST_S = 0.3
DETECTION_VARIANCE = 0.15**2
_STAMP_SLACK_S = 0.01
_GATE_SIGMAS, _GATE_SLACK_M = 3.0, 1.0
_MATCH_REWARD = 20.0
"""More than any cost within a gate, so that every possible pair beats none."""
_STEADY_HITS = 3
"""So many detections give a velocity that is good enough to coast on."""
_FIRST_SIGHT_RANK = 0.75
_COASTING_RANK = 0.6


@dataclass(frozen=True, eq=False)
class Tracks:
    """One object a row."""

    motion: Motion
    boxes: Boxes
    """Each one's last detection, with the track's id."""
    hits: Array
    unseen_s: Array

    @classmethod
    def started(cls, boxes: Boxes, variance: Array, age_s: Array) -> Tracks:
        """Start a track on each box."""
        motion = Motion.first_seen(boxes.centres(), variance, age_s)
        return cls(motion, boxes, np.ones(len(boxes), int), np.zeros(len(boxes)))

    def __len__(self) -> int:
        return len(self.hits)

    def __getitem__(self, rows: Array) -> Tracks:
        motion = Motion(*[column[rows] for column in self.motion.columns()])
        return Tracks(motion, self.boxes[rows], self.hits[rows], self.unseen_s[rows])

    def __add__(self, other: Tracks) -> Tracks:
        pairs = zip(self.motion.columns(), other.motion.columns(), strict=True)
        return Tracks(
            Motion(*map(np.concatenate, pairs)),
            Boxes.join([self.boxes, other.boxes]),
            np.concatenate([self.hits, other.hits]),
            np.concatenate([self.unseen_s, other.unseen_s]),
        )


class Tracker:
    """`step` is the whole cycle. A caller that associates for itself calls its parts."""

    def __init__(self, coast_s: float = COAST_S) -> None:
        self.coast_s = coast_s
        self._next_id, self._time_s = 0, -math.inf
        self.tracks = Tracks.started(Boxes.of(), np.empty(0), np.empty(0))

    def step(self, boxes: Boxes, time_s: float) -> Boxes:
        """Return a frame's boxes with ids and velocities, and the objects that were just lost."""
        self.predict(time_s)
        rows = associate(self.tracks.motion, boxes)
        self.update(rows, boxes, np.full(len(boxes), DETECTION_VARIANCE), np.zeros(len(boxes)))
        reported, shown = self.report()
        return reported[shown]

    def predict(self, time_s: float) -> None:
        """Carry the tracks to a time, and end those that have been unseen for too long."""
        dt, self._time_s, tracks = time_s - self._time_s, time_s, self.tracks
        if not 0 <= dt <= LIFETIME_S + _STAMP_SLACK_S:
            self.keep(np.zeros(len(tracks), bool))
            return
        # One that was seen only once has no velocity, and its gate soon takes in everything.
        alive = tracks.unseen_s <= np.where(tracks.hits > 1, LIFETIME_S, 0) + _STAMP_SLACK_S
        moved = tracks.motion.predicted(dt)
        self.tracks = Tracks(moved, tracks.boxes, tracks.hits, tracks.unseen_s + max(dt, 1e-9))
        self.keep(alive)

    def keep(self, kept: Array) -> None:
        """End the tracks that are not marked."""
        if not kept.all():
            self.tracks = self.tracks[kept]

    def update(self, rows: Array, boxes: Boxes, variance: Array, age_s: Array) -> None:
        """Give each box, detected so long ago, to its row. Row -1 starts a track at the end."""
        tracks, known = self.tracks, rows >= 0
        source = np.full(len(tracks), -1)
        source[rows[known]] = known.nonzero()[0]
        if known.any():
            seen, old = source >= 0, tracks.boxes
            new, noise = boxes[source], np.where(seen, variance[source], np.inf)
            latest = Boxes(
                np.where(seen[:, None], new.values, old.values),
                np.where(seen, new.scores, old.scores),
                old.ids,
                old.velocities,
                np.where(seen, new.classes, old.classes),
            )
            motion = tracks.motion.updated(new.centres(), noise, age_s[source])
            tracks = Tracks(motion, latest, tracks.hits + seen, tracks.unseen_s * ~seen)
        if not known.all():
            born = boxes[~known]
            born.ids[:] = self._next_id + np.arange(len(born))
            self._next_id += len(born)
            tracks += Tracks.started(born, variance[~known], age_s[~known])
        self.tracks = tracks

    def report(self) -> tuple[Boxes, Array]:
        """Return every track as a box, and which of them are fit to show.

        A first sighting ranks lower than its detection did, and a prediction lower still.
        """
        tracks, boxes = self.tracks, self.tracks.boxes
        seen = tracks.unseen_s == 0
        coasts = (tracks.hits >= _STEADY_HITS) & (tracks.unseen_s <= self.coast_s + _STAMP_SLACK_S)
        rank = np.where(tracks.hits > 1, 1.0, _FIRST_SIGHT_RANK)
        rank = np.where(seen, rank, _COASTING_RANK * np.exp(-tracks.unseen_s))
        values, motion = boxes.values.copy(), tracks.motion
        values[:, 0], values[:, 1] = motion.position.real, motion.position.imag
        velocities = motion.velocity.copy().view(float).reshape(-1, 2)
        return Boxes(
            values, boxes.scores * rank, boxes.ids, velocities, boxes.classes
        ), seen | coasts


def associate(motion: Motion, boxes: Boxes) -> Array:
    """Return each box's track, or -1, by Hungarian matching on distance within a gate."""
    gates_m = _GATE_SIGMAS * np.sqrt(motion.pp) + _GATE_SLACK_M
    offset = np.abs(boxes.centres()[:, None] - motion.position) / gates_m
    # The logarithm gives a box to a well-known track before a vague one.
    cost = np.where(offset < 1, 4 * offset * offset + (np.log(gates_m) - _MATCH_REWARD), 0)
    rows, columns = linear_sum_assignment(cost)
    paired, tracks = cost[rows, columns] < 0, np.full(len(boxes), -1)
    tracks[rows[paired]] = columns[paired]
    return tracks
