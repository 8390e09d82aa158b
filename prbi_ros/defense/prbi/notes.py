"""What the defense notes beside each track: who saw the object, who denied it, and its shape."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from prbi_ros.geometry.boxes import Boxes, rows_of
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

PLAIN_DENIAL = 4.5
"""The cost of an honest vehicle missing an object in plain view: it does so once in 90 looks."""
CLEAR = 3.0
"""The cost of a vote that honest vehicles get wrong once in twenty times."""
_SLOPE, _OFFSET, _LEAST_SIGHTING, _MOST_SIGHTING = 2.2, 1.6, 0.1, 6.5
"""The cost of a false box is slope * logit(score) + offset, within bounds.

Fitted on the simulator."""
_LOOKALIKE, _KEPT = 1.5, 2.0
"""A false person or rider costs the first less, since posts, bins and bushes look like those.

It keeps up to the second, or one peer could vote a faint one away."""
_LEARNING, _FORGETTING = 0.3, 0.02
_WAVERING, _FIRM_SIGHTING, _FIRM_DENIAL = 2.75, 13.0, 4.5
"""A running cost blames nobody up to the first, and at its highest is worth the others."""
_EARLIER_SIGHTING, _EARLIER_DENIAL = 1.0, 2.1
"""One clear sighting brings its running cost above the first, and two plain denials theirs."""
_VAGUE_M = 1.0
"""A denial counts half where the object's place is known no better than this."""
_PRESENCE_RATE = 0.4
_SHAPE_RATE = 0.15


def sighting_costs(boxes: Boxes) -> Array:
    """Return what each box would cost an honest vehicle were it false."""
    costs: loops.Floats = boxes.scores.copy()
    small: loops.Marks = boxes.are_small()
    for box in range(len(costs)):
        score = loops.clip(costs[box], 0.01, 0.99)
        cost = _SLOPE * math.log(score / (1 - score)) + _OFFSET
        if small[box]:
            cost -= loops.clip(cost - _KEPT, 0, _LOOKALIKE)
        costs[box] = loops.clip(cost, _LEAST_SIGHTING, _MOST_SIGHTING)
    return np.asarray(costs)


def denial_cost(plainness: float, variance: float) -> float:
    """Return what it costs an honest vehicle to miss an object, whose place has this variance."""
    return PLAIN_DENIAL * plainness / (1 + (variance / _VAGUE_M**2) ** 2)


def is_repeated(denial: float, running: float) -> bool:
    """Say whether a denial is plain, and follows others."""
    return denial > CLEAR and running > _EARLIER_DENIAL


def firm_sighting(running: float) -> float:
    """Return the cost of a running sighting, as far as it was clear and lasting.

    Only such a vote can blame a vehicle. An odd object makes many honest ones waver at once.
    """
    return _FIRM_SIGHTING * (max(running - _WAVERING, 0) / (_MOST_SIGHTING - _WAVERING)) ** 2


def firm_denial(running: float) -> float:
    """Likewise for a denial."""
    return _FIRM_DENIAL * (max(running - _WAVERING, 0) / (PLAIN_DENIAL - _WAVERING)) ** 2


@dataclass(slots=True, eq=False)
class Notes:
    """One row for each track. The past is a witness through what each vehicle said before."""

    saw: Array
    """Tracks x vehicles: the running cost of its sightings. All the past is worth one look."""
    denied: Array
    upheld: Array
    """The plain denials that were repeated against a sighting, and never taken back."""
    vacant: Array
    """The summed cost of its looks at the place, empty, just before the object appeared there."""
    presence: Array
    """How often the object was lately detected. It is 0 while it is in dispute."""
    refuted: Array
    shapes: Array
    """A slow mean, in the terms of `medians.shape_terms`."""
    sureness: Array
    """From 0 to 1: the weight of the boxes that the track and its shape rest on, as a slow mean."""
    scores: Array
    """The running mean of its score."""
    skids: Array
    """The frames in which a lone witness has moved it sideways, since two last saw it."""
    overruled: Array
    """The frames in a row in which a sure ego's box has lain far from the agreed one."""
    vouched: Array
    """1 while the ego sees it as the past has it, and less the longer that others alone do."""

    @classmethod
    def empty(cls) -> Notes:
        """Return the notes on no track."""
        return cls.first(np.empty((0, 0)), np.empty((0, 4)), np.empty(0), np.empty(0))

    @classmethod
    def first(cls, denied: Array, shapes: Array, sureness: Array, scores: Array) -> Notes:
        """Return the notes on new objects, whose places some vehicles had just seen empty."""
        presence, skids, overruled, vouched = np.zeros((4, len(denied)))
        refuted = np.zeros(len(denied), bool)
        saw, upheld, vacant = np.zeros((3, *denied.shape))
        votes = saw, denied, upheld, vacant
        return cls(*votes, presence, refuted, shapes, sureness, scores, skids, overruled, vouched)

    def __getitem__(self, rows: Array) -> Notes:
        return Notes(*rows_of(rows, *self._columns()))

    def __add__(self, other: Notes) -> Notes:
        return Notes(*map(np.concatenate, zip(self._columns(), other._columns(), strict=True)))

    def _columns(self) -> tuple[Array, ...]:
        usual = self.shapes, self.sureness, self.scores
        counts = self.skids, self.overruled, self.vouched
        return (*self._votes(), self.presence, self.refuted, *usual, *counts)

    def _votes(self) -> tuple[Array, ...]:
        return self.saw, self.denied, self.upheld, self.vacant

    def for_vehicles(self, columns: list[int]) -> Notes:
        """Rearrange the vehicles. Column -1 is one that has said nothing yet."""
        votes = (np.pad(past, ((0, 0), (0, 1)))[:, columns] for past in self._votes())
        saw, denied, upheld, vacant = votes
        return replace(self, saw=saw, denied=denied, upheld=upheld, vacant=vacant)

    def recanted(self, backing: loops.MarkTable) -> Array:
        """Return how far all who back each object had just seen its place vacant."""
        vacant: loops.Table = self.vacant
        least: loops.Floats = np.zeros(len(backing))
        for row in range(len(backing)):
            is_first = True
            for v in range(backing.shape[1]):
                if backing[row, v] and (is_first or vacant[row, v] < least[row]):
                    least[row], is_first = vacant[row, v], False
        return np.asarray(least)

    def uphold(self, saw: loops.Table, denied: loops.Table, credit: loops.Floats) -> Array:
        """Return the denials that stand: this frame's, and those of vehicles that looked away.

        A shadow settles no contradiction of an object that only one vehicle ever saw. Any other
        is more often real, and missed as it goes out of sight.
        """
        had_seen: loops.Table = self.saw
        had_denied: loops.Table = self.denied
        upheld: loops.Table = self.upheld
        standing: loops.Table = np.array(denied)
        for row in range(len(saw)):
            seeing: float = 0
            earlier: float = 0
            for v in range(len(credit)):
                seeing += saw[row, v] > 0 and credit[v] > 0
                earlier += saw[row, v] == 0 and had_seen[row, v] > _EARLIER_SIGHTING
            for v in range(saw.shape[1] if seeing else 0):
                if saw[row, v] > 0 or seeing > 1:
                    upheld[row, v] = 0
                elif not earlier and is_repeated(denied[row, v], had_denied[row, v]):
                    upheld[row, v] = max(upheld[row, v], denied[row, v])
                standing[row, v] = max(denied[row, v], upheld[row, v])
        return np.asarray(standing)

    def take_in(
        self, saw: loops.Table, denied: loops.Table, contested: loops.Marks, refuted: Array
    ) -> None:
        """Take in a frame's votes. A vehicle takes back its word only where another agrees.

        But one that sees an object now is not held to having missed it at the limit of its sight.
        """
        had_seen: loops.Table = self.saw
        had_denied: loops.Table = self.denied
        upheld: loops.Table = self.upheld
        presence: loops.Floats = self.presence
        seeing: loops.Index
        denying: loops.Index
        for row in range(len(saw)):
            seeing = denying = 0
            for v in range(saw.shape[1]):
                seeing, denying = seeing + (saw[row, v] > 0), denying + (denied[row, v] > 0)
            for v in range(saw.shape[1]):
                is_gone = denied[row, v] > 0 and denying > 1 and not contested[row]
                is_there = saw[row, v] > 0 and (
                    (seeing > 1 and not contested[row]) or had_denied[row, v] < _WAVERING
                )
                denial = max(denied[row, v], min(upheld[row, v], had_denied[row, v]))
                had_seen[row, v] = _running(had_seen[row, v], saw[row, v], is_gone)
                had_denied[row, v] = _running(had_denied[row, v], denial, is_there)
            if seeing or denying:
                presence[row] += (min(seeing, 1) - presence[row]) * _PRESENCE_RATE
        self.presence *= ~refuted
        self.refuted = refuted

    def take_boxes(
        self, rows: loops.Rows, shapes: loops.Table, weights: loops.Floats, scores: loops.Floats
    ) -> None:
        """Take in some tracks' boxes. A sure one soon outweighs a past of faint ones."""
        usual: loops.Table = self.shapes
        sureness: loops.Floats = self.sureness
        usual_scores: loops.Floats = self.scores
        for k in range(len(rows)):
            row = rows[k]
            usual_scores[row] += (scores[k] - usual_scores[row]) * _LEARNING
            sureness[row] += (weights[k] - sureness[row]) * _SHAPE_RATE
            rate = _SHAPE_RATE * weights[k] / sureness[row]
            for term in range(usual.shape[1]):
                usual[row, term] += (shapes[k, term] - usual[row, term]) * rate


def _running(past: float, now: float, is_taken_back: bool) -> float:
    return past + (now - past) * (_LEARNING if now > past or is_taken_back else _FORGETTING)
