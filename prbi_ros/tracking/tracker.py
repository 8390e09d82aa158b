"""A multi-object tracker that runs behind any detector: predict, associate, update, report."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.motion import Motion

LIFETIME_S = 1.0
"""How long a track outlives its last detection. A longer gap between frames ends them all."""
COAST_S = 0.3
DETECTION_VARIANCE = 0.15**2
STAMP_SLACK_S = 0.01
_GATE_SIGMAS, _GATE_SLACK_M = 3.0, 1.0
_WIDEST_GATE_M = 6.0
"""In a wider gate, a neighbour is as likely as the object itself."""
_DETECTION_SHARE, _FRESH_S = 0.8, 0.1
_STANDING_SIGMAS = 2.0
_CLEAR_SCORE = 0.75
_STEADY_HITS = 3
"""So many detections give a velocity that is good enough to coast on."""
_MOVING_M_S = 8.0
"""Above this speed the velocity tells the heading better than the box does."""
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
    ages_s: Array
    """How old the last detection was when it came."""

    @classmethod
    def started(cls, boxes: Boxes, variance: Array, age_s: Array) -> Tracks:
        """Start a track on each box."""
        motion = Motion.first_seen(boxes.centres(), variance, age_s, _slenderness(boxes))
        return cls(motion, boxes, np.ones(len(boxes), int), np.zeros(len(boxes)), age_s)

    def axes(self) -> Array:
        """Return a unit vector along each object."""
        speeds, axes = np.abs(self.motion.velocity), np.exp(1j * self.boxes.values[:, 6])
        return np.asarray(
            np.divide(self.motion.velocity, speeds, out=axes, where=speeds > _MOVING_M_S)
        )

    def __len__(self) -> int:
        return len(self.hits)

    def __getitem__(self, rows: Array) -> Tracks:
        motion = Motion(*[column[rows] for column in self.motion.columns()])
        return Tracks(
            motion, self.boxes[rows], self.hits[rows], self.unseen_s[rows], self.ages_s[rows]
        )

    def __add__(self, other: Tracks) -> Tracks:
        pairs = zip(self.motion.columns(), other.motion.columns(), strict=True)
        return Tracks(
            Motion(*map(np.concatenate, pairs)),
            Boxes.join([self.boxes, other.boxes]),
            np.concatenate([self.hits, other.hits]),
            np.concatenate([self.unseen_s, other.unseen_s]),
            np.concatenate([self.ages_s, other.ages_s]),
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
        rows = associate(self.tracks, boxes)
        self.update(rows, boxes, np.full(len(boxes), DETECTION_VARIANCE), np.zeros(len(boxes)))
        reported, shown = self.report()
        return reported[shown]

    def predict(self, time_s: float) -> Array:
        """Carry the tracks to a time, and end those unseen for too long. Mark those that go on."""
        dt, self._time_s, tracks = time_s - self._time_s, time_s, self.tracks
        if not 0 <= dt <= LIFETIME_S + STAMP_SLACK_S:
            self.keep(none := np.zeros(len(tracks), bool))
            return none
        # One that was seen only once has no velocity, and its gate soon takes in everything.
        alive = tracks.unseen_s <= np.where(tracks.hits > 1, LIFETIME_S, 0) + STAMP_SLACK_S
        moved = tracks.motion.predicted(dt, _slenderness(tracks.boxes))
        self.tracks = replace(tracks, motion=moved, unseen_s=tracks.unseen_s + max(dt, 1e-9))
        self.keep(alive)
        return np.asarray(alive)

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
            axis = replace(tracks, boxes=latest).axes()
            motion = tracks.motion.updated(new.centres(), noise, age_s[source], axis)
            ages_s = np.where(seen, age_s[source], tracks.ages_s)
            tracks = Tracks(motion, latest, tracks.hits + seen, tracks.unseen_s * ~seen, ages_s)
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
        coasts = (tracks.hits >= _STEADY_HITS) & (tracks.unseen_s <= self.coast_s + STAMP_SLACK_S)
        rank = np.where(tracks.hits > 1, 1.0, _FIRST_SIGHT_RANK)
        rank = np.where(seen, rank, _COASTING_RANK * np.exp(-tracks.unseen_s))
        values, motion = boxes.values.copy(), tracks.motion
        # Most slow things stand still, so a speed within its own noise carries nothing forward.
        noise = _STANDING_SIGMAS**2 * motion.speed_variance * _slenderness(boxes) + 1e-9
        standing = 1 / (1 + (np.abs(motion.velocity) ** 2 / noise) ** 2)
        place = motion.position - motion.velocity * standing * (tracks.unseen_s + tracks.ages_s)
        # A detector's errors last, so the filter trusts a bad start for too long.
        fresh = _DETECTION_SHARE * seen * boxes.scores / (1 + (tracks.ages_s / _FRESH_S) ** 2)
        place += fresh * (boxes.centres() + motion.velocity * tracks.ages_s - place)
        values[:, 0], values[:, 1] = place.real, place.imag
        velocities = motion.velocity.copy().view(float).reshape(-1, 2)
        return Boxes(
            values, boxes.scores * rank, boxes.ids, velocities, boxes.classes
        ), seen | coasts


def match_costs(offsets: Array, axes: Array, variances: Array, slack_m: Array | float) -> Array:
    """Return the cost of pairing boxes with tracks: below 0 within the gate, and 0 outside it.

    `offsets` is boxes x tracks, and `variances` has those along and across each track's axis.
    """
    local = (offsets / axes).view(float).reshape(*offsets.shape, 2)
    gates_m = np.minimum(_GATE_SIGMAS * np.sqrt(variances) + slack_m, _WIDEST_GATE_M)
    squares = (local / gates_m) ** 2
    square = squares[..., 0] + squares[..., 1]
    # The logarithm gives a box to a well-known track before a vague one.
    vagueness = np.log(gates_m[..., 0] * gates_m[..., 1] / _WIDEST_GATE_M**2)
    return np.asarray((_GATE_SIGMAS**2 / 2 * (square - 1) + vagueness) * (square < 1))


def associate(tracks: Tracks, boxes: Boxes) -> Array:
    """Return each box's track, or -1, by Hungarian matching."""
    offsets = boxes.centres()[:, None] - tracks.motion.position
    cost = match_costs(offsets, tracks.axes(), tracks.motion.pp + DETECTION_VARIANCE, _GATE_SLACK_M)
    rows, columns = linear_sum_assignment(cost)
    paired, found = cost[rows, columns] < 0, np.full(len(boxes), -1)
    found[rows[paired]] = columns[paired]
    return found


def _slenderness(boxes: Boxes) -> Array:
    """Return 0 for what is square or faint, so may move any way, and up to 1 for what is long."""
    length, width = boxes.values[:, 3], boxes.values[:, 4]
    shape = np.minimum(length / np.maximum(width, 1e-3) - 1, 1)
    return np.asarray(np.maximum(shape, 0) * np.minimum(boxes.scores / _CLEAR_SCORE, 1) ** 2)
