"""One box for each object, from those of its witnesses, which a minority cannot move."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.motion import SPEED_VARIANCE
from prbi_ros.tracking.tracker import Tracks

_PAST_WEIGHT = 1.6
"""More than one witness, so that the past breaks a tie."""
_PAST_SHAPE_WEIGHT = 0.9
"""Less than one, since a turn leaves the past's heading behind."""
_PAST_SAY = np.array([1, 1, *[_PAST_SHAPE_WEIGHT / _PAST_WEIGHT] * 4, 0])
"""For each term. It has none in the height, or a lone witness could never change that."""
_SLIP_S, _SLIP_RAD = 0.3, 0.05
"""The past takes back so long of a sideways drift, beyond what this error of heading explains."""
_ACROSS = 1.0
"""A gap across a long object counts this much more, since views differ mostly along it."""
_SURE_SCORE = 0.7
"""A higher score buys no more weight, since a liar can claim any."""
_KERNEL, _LEAST_KERNEL_M = 0.045, 0.1
"""Of the object's length: boxes this near the median are averaged."""
_KNOWN_PLACE_M, _CARRIED_M = 0.7, 0.2


@dataclass(frozen=True, eq=False)
class Consensus:
    """One row for each object that has a witness."""

    boxes: Boxes
    """As they were `ages_s` ago."""
    ages_s: Array
    variances: Array
    shapes: Array
    dissent: Array
    """Objects x vehicles: how far each witness's box lies from this one, in object lengths."""
    lifts_m: Array
    """What each vehicle's heights lack, or 0 where it shares no object."""


def shape_terms(values: Array, yaws: Array) -> Array:
    """Return N x 4 terms whose distance is about how far the outline moves, in metres.

    The heading is doubled, since a box turned by half a turn is the same box.
    """
    terms = np.empty((len(values), 4))
    terms[:, 2:] = values[:, 3:5] / 2
    terms[:, 0], terms[:, 1] = np.cos(2 * yaws), np.sin(2 * yaws)
    terms[:, :2] *= values[:, 3:4] / 4
    return terms


def sideslips(tracks: Tracks, yaws: Array | None = None) -> Array:
    """Return how fast each track moves to its left, which a long object cannot do."""
    values = tracks.boxes.values
    local = tracks.motion.velocity * np.exp(-1j * (values[:, 6] if yaws is None else yaws))
    excess = np.maximum(np.abs(local.imag) - _SLIP_RAD * np.abs(local.real), 0)
    return np.asarray(np.copysign(excess, local.imag) * _slenderness(values[:, 3], values[:, 4]))


def agree(
    placed: Placed,
    table: Array,
    credit: Array,
    lifts_m: Array,
    offset_variances: Array,
    past: Tracks,
    past_shapes: Array,
) -> Consensus:
    """Average the boxes that lie near the weighted median of the witnesses and the past.

    `table` is objects x vehicles, of box numbers or -1. Its first rows are those of `past`.
    """
    views, known, (objects, vehicles) = placed.views, len(past), table.shape
    boxes, ages_s, seen = views.boxes, placed.ages_s, table >= 0
    velocity, vague = np.zeros((objects, 1), complex), np.full((objects, 1), SPEED_VARIANCE)
    velocity[:known, 0], vague[:known, 0] = past.motion.velocity, past.motion.speed_variance
    then = placed.centres[table]
    carried = vague * ages_s**2
    scores = boxes.scores[table] * seen
    votes = np.zeros((objects, vehicles + 1))
    sureness = np.minimum(scores / _SURE_SCORE, 1) ** 2 + 1e-3 * seen
    votes[:, :-1] = (
        credit * sureness / (1 + carried / _CARRIED_M**2 + offset_variances / _KNOWN_PLACE_M**2)
    )
    votes[:known, -1] = _PAST_WEIGHT * (past.motion.place_variance < _KNOWN_PLACE_M**2)

    terms = np.zeros((objects, vehicles + 1, 7))
    now = then + velocity * ages_s
    yaws = placed.yaws[table[np.arange(objects), votes[:, :-1].argmax(axis=1)]]
    yaws[:known] = past.boxes.values[:, 6]
    to_axes = np.exp(-1j * yaws)
    local = (now - views.ego) * to_axes[:, None]
    expected = (past.motion.position - views.ego) * to_axes[:known] - 1j * _SLIP_S * sideslips(past)
    terms[:, :-1, 0], terms[:, :-1, 1] = local.real, local.imag
    terms[:, :-1, 2:6] = shape_terms(boxes.values, placed.yaws)[table]
    terms[:, :-1, 6] = boxes.values[table, 2] + lifts_m
    terms[:known, -1, 0], terms[:known, -1, 1] = expected.real, expected.imag
    terms[:known, -1, 2:6] = past_shapes
    say = np.repeat(votes[..., None], terms.shape[2], axis=2)
    say[:, -1] *= _PAST_SAY
    middle = _weighted_medians(terms, say)

    terms, votes = terms[:, :-1], votes[:, :-1]
    lengths_m = 2 * middle[:, 4:5]
    squares = (terms[..., :6] - middle[:, None, :6]) ** 2
    squares[..., 1] *= (1 + _ACROSS * _slenderness(middle[:, 4:5], middle[:, 5:6])) ** 2
    apart = np.stack([squares[..., 0] + squares[..., 1], squares[..., 2:].sum(axis=2)])
    apart = np.where(seen, apart / np.maximum(_KERNEL * lengths_m, _LEAST_KERNEL_M) ** 2, np.inf)
    weights = votes / (1 + apart / 3) ** 3
    by_place, by_shape = weights / weights.sum(axis=2, keepdims=True)

    centre, age_s = (by_place * then).sum(axis=1), by_place @ ages_s
    shapes = (by_shape[..., None] * terms[..., 2:6]).sum(axis=1)
    lead = table[np.arange(objects), by_shape.argmax(axis=1)]
    values = boxes.values[lead]
    values[:, 0], values[:, 1], values[:, 2] = centre.real, centre.imag, middle[:, 6]
    values[:, 3:5] = 2 * shapes[:, 2:]
    yaws = placed.yaws[lead]
    values[:, 6] = yaws + np.angle((shapes[:, 0] + 1j * shapes[:, 1]) * np.exp(-2j * yaws)) / 2

    moved = np.abs(now - (centre + velocity[:, 0] * age_s)[:, None]) - 2 * np.sqrt(carried)
    bent = np.sqrt(((terms[..., 2:6] - shapes[:, None]) ** 2).sum(axis=2))
    shared = seen & (seen.sum(axis=1) > 1)[:, None]
    lacks_m = ((middle[:, 6:] - terms[..., 6]) * shared).sum(axis=0)
    counts = shared.sum(axis=0)
    classes = _classes(boxes.classes[table], votes, past.boxes.classes)
    best = (scores * (credit >= 0.5 * (credit * seen).max(axis=1, keepdims=True))).max(axis=1)
    return Consensus(
        Boxes.of(values, best, classes=classes),
        age_s,
        (by_place**2 * views.variances[table]).sum(axis=1),
        shapes,
        np.maximum(moved, bent) * seen / np.maximum(lengths_m, _LEAST_KERNEL_M / _KERNEL),
        lacks_m / np.maximum(counts, 1),
    )


def _classes(said: Array, votes: Array, before: Array) -> Array:
    """Return the class with most weight, of objects x vehicles. The past counts, but less than one.

    So it breaks a tie, and a wrong first sight does not last.
    """
    if said.min() == said.max():
        return said[:, 0]
    support = ((said[..., None] == said[:, None]) * votes[:, None]).sum(axis=2)
    known = len(before)
    support[:known] += _PAST_SHAPE_WEIGHT * (said[:known] == before[:, None])
    return np.asarray(said[np.arange(len(said)), (support * (votes > 0)).argmax(axis=1)])


def _weighted_medians(terms: Array, votes: Array) -> Array:
    """Return objects x terms, over the middle axis."""
    objects, kinds = np.arange(len(terms))[:, None, None], np.arange(terms.shape[2])
    order = terms.argsort(axis=1)
    below = votes[objects, order, kinds].cumsum(axis=1)
    middle = (below >= below[:, -1:] / 2).argmax(axis=1)
    objects = objects[:, 0]
    return np.asarray(terms[objects, order[objects, middle, kinds], kinds])


def _slenderness(length: Array, width: Array) -> Array:
    return np.asarray(np.minimum(np.maximum(length / np.maximum(width, 1e-3) - 1, 0), 1))
