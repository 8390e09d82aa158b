"""A multi-object tracker that runs behind any detector: predict, associate, update, report."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.boxes import PEDESTRIAN, Boxes, rows_of
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking import gates
from prbi_ros.tracking.motion import Motion

LIFETIME_S = 1.0
"""How long a track outlives its last detection. A longer gap between frames ends them all."""
COAST_S = 0.3
DETECTION_VARIANCE = 0.15**2
STAMP_SLACK_S = 0.01
_GATE_SLACK_M = 1.0
_DETECTION_SHARE, _FRESH_S = 0.8, 0.1
_STANDING_SIGMAS = 2.0
_CLEAR_SCORE = 0.75
_STEADY_HITS = 3
"""So many detections give a velocity that is good enough to coast on."""
_MOVING_M_S = 8.0
"""Above this speed the velocity tells the heading better than the box does."""
_SWERVING, _WALKING = 0.3, 0.3
"""Shares of the freedom to move: of a long object to its side, and of a person any way."""
_FIRST_SIGHT_RANK = 0.75
_COASTING_RANK = 0.6


@dataclass(slots=True, eq=False)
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
        motion = Motion.first_seen(boxes.centres(), variance, age_s, _freedom(boxes))
        return cls(motion, boxes, np.ones(len(boxes), int), np.zeros(len(boxes)), age_s)

    def axes(self) -> Array:
        """Return a unit vector along each object."""
        values: loops.Table = self.boxes.values
        axes: loops.Points = self.motion.velocity.copy()
        for row in range(len(axes)):
            speed = loops.length(axes[row])
            axes[row] = axes[row] / speed if speed > _MOVING_M_S else loops.unit(values[row, 6])
        return np.asarray(axes)

    def see(self, rows: loops.Rows, boxes: Boxes, variance: Array, age_s: loops.Floats) -> None:
        """Give each box, detected so long ago, to its row. A row of -1 is skipped."""
        values: loops.Table = self.boxes.values
        scores: loops.Floats = self.boxes.scores
        classes: loops.Rows = self.boxes.classes
        hits: loops.Rows = self.hits
        unseen_s: loops.Floats = self.unseen_s
        ages_s: loops.Floats = self.ages_s
        new_values: loops.Table = boxes.values
        new_scores: loops.Floats = boxes.scores
        new_classes: loops.Rows = boxes.classes
        for box in range(len(rows)):
            row = rows[box]
            if row >= 0:
                for term in range(values.shape[1]):
                    values[row, term] = new_values[box, term]
                scores[row], classes[row] = new_scores[box], new_classes[box]
                hits[row], unseen_s[row], ages_s[row] = hits[row] + 1, 0, age_s[box]
        self.motion.update(rows, boxes.centres(), variance, age_s, self.axes())

    def __len__(self) -> int:
        return len(self.hits)

    def __getitem__(self, rows: Array) -> Tracks:
        *motion, hits, unseen_s, ages_s = rows_of(
            rows, *self.motion.columns(), self.hits, self.unseen_s, self.ages_s
        )
        return Tracks(Motion(*motion), self.boxes[rows], hits, unseen_s, ages_s)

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
        """Return a frame's finite boxes with ids and velocities, and the objects just lost."""
        self.predict(time_s)
        boxes = boxes[boxes.are_finite()].copy()
        rows = associate(self.tracks, boxes)
        self.update(rows, boxes, np.full(len(boxes), DETECTION_VARIANCE), np.zeros(len(boxes)))
        reported, shown = self.report()
        return reported[shown]

    def predict(self, time_s: float, wanted: Array | None = None) -> Array:
        """Carry the `wanted` tracks to a time, unless long unseen. Mark those that go on."""
        dt, self._time_s, tracks = time_s - self._time_s, time_s, self.tracks
        if not 0 <= dt <= LIFETIME_S + STAMP_SLACK_S:
            self.keep(none := np.zeros(len(tracks), bool))
            return none
        # One that was seen only once has no velocity, and its gate soon takes in everything.
        alive = tracks.unseen_s <= (tracks.hits > 1) * LIFETIME_S + STAMP_SLACK_S
        if wanted is not None:
            alive &= wanted
        tracks.motion.predict(dt, _freedom(tracks.boxes))
        tracks.unseen_s += max(dt, 1e-9)
        self.keep(alive)
        return np.asarray(alive)

    def keep(self, kept: Array) -> None:
        """End the tracks that are not marked."""
        if np.count_nonzero(kept) < len(kept):
            self.tracks = self.tracks[kept]

    def update(self, rows: Array, boxes: Boxes, variance: Array, age_s: Array) -> None:
        """Give each box, detected so long ago, to its row. Row -1 starts a track at the end."""
        self.tracks.see(rows, boxes, variance, age_s)
        new = (rows < 0).nonzero()[0]
        if len(new):
            born = boxes[new]
            born.ids[:] = np.arange(self._next_id, self._next_id + len(new))
            self._next_id += len(new)
            self.tracks += Tracks.started(born, variance[new], age_s[new])

    def report(self) -> tuple[Boxes, Array]:
        """Return every track as a box, and which of them are fit to show.

        A first sighting ranks lower than its detection did, and a prediction lower still.
        """
        tracks, boxes = self.tracks, self.tracks.boxes
        hits: loops.Rows = tracks.hits
        unseen_s: loops.Floats = tracks.unseen_s
        scores: loops.Floats = boxes.scores.copy()
        shown: loops.Marks = np.ones(len(hits), bool)
        longest_s: float = self.coast_s + STAMP_SLACK_S
        for row in range(len(hits)):
            if unseen_s[row]:
                scores[row] *= _COASTING_RANK * math.exp(-unseen_s[row])
                shown[row] = hits[row] >= _STEADY_HITS and unseen_s[row] <= longest_s
            elif hits[row] == 1:
                scores[row] *= _FIRST_SIGHT_RANK
        velocities = tracks.motion.velocity.copy().view(float).reshape(-1, 2)
        classes = boxes.classes.copy()
        reported = Boxes(_moved(tracks), np.asarray(scores), boxes.ids, velocities, classes)
        return reported, np.asarray(shown)


def associate(tracks: Tracks, boxes: Boxes) -> Array:
    """Return each box's track, or -1, by Hungarian matching."""
    gaps: loops.PointTable = (boxes.centres()[:, None] - tracks.motion.position) / tracks.axes()
    variances: loops.Table = tracks.motion.pp + DETECTION_VARIANCE
    costs: loops.Table = np.zeros((len(boxes), len(tracks)))
    for track in range(len(variances)):
        along_m = gates.gate_m(variances[track, 0], _GATE_SLACK_M)
        across_m = gates.side_gate_m(variances[track, 1], _GATE_SLACK_M)
        for box in range(len(gaps)):
            costs[box, track] = gates.match_cost(gaps[box, track], along_m, across_m)
    return gates.assigned(costs)


def elongation(length_m: float, width_m: float) -> float:
    """Return 0 for a square, and up to 1 for what is twice as long as wide."""
    return loops.clip(length_m / max(width_m, 1e-3) - 1, 0, 1)


def _slenderness(boxes: Boxes) -> Array:
    """Return 0 for what is square or faint, so may move any way, and up to 1 for what is long."""
    values: loops.Table = boxes.values
    shares: loops.Floats = boxes.scores.copy()
    for row in range(len(shares)):
        clearness = min(shares[row] / _CLEAR_SCORE, 1) ** 2
        shares[row] = elongation(values[row, 3], values[row, 4]) * clearness
    return np.asarray(shares)


def _freedom(boxes: Boxes) -> Array:
    """Return how freely each object changes its speed along and across, where 1 is hard braking."""
    slenderness: loops.Floats = _slenderness(boxes)
    classes: loops.Rows = boxes.classes
    person: loops.Index = PEDESTRIAN
    shares: loops.Table = np.empty((len(classes), 2))
    for row in range(len(shares)):
        shares[row, 0] = _WALKING if classes[row] == person else 1
        shares[row, 1] = min(shares[row, 0], 1 - slenderness[row] * (1 - _SWERVING))
    return np.asarray(shares)


def _moved(tracks: Tracks) -> Array:
    """Return the values of each track's last box, at the place where the object is now."""
    values: loops.Table = tracks.boxes.values.copy()
    scores: loops.Floats = tracks.boxes.scores
    positions: loops.Points = tracks.motion.position
    velocities: loops.Points = tracks.motion.velocity
    variances: loops.Table = tracks.motion.vv
    slenderness: loops.Floats = _slenderness(tracks.boxes)
    unseen_s: loops.Floats = tracks.unseen_s
    ages_s: loops.Floats = tracks.ages_s
    for row in range(len(values)):
        velocity, age_s = velocities[row], ages_s[row]
        # Most slow things stand still, so a speed within its own noise carries nothing forward.
        noise = _STANDING_SIGMAS**2 * variances[row, 0] * slenderness[row] + 1e-9
        moving = loops.square(velocity) / noise
        place: complex = positions[row] - velocity * ((unseen_s[row] + age_s) / (1 + moving**2))
        if unseen_s[row] == 0:
            # A detector's errors last, so the filter trusts a bad start for too long.
            fresh = _DETECTION_SHARE * scores[row] / (1 + (age_s / _FRESH_S) ** 2)
            place += fresh * (loops.centre(values, row) + velocity * age_s - place)
        values[row, 0], values[row, 1] = place.real, place.imag
    return np.asarray(values)
