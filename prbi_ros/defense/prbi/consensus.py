"""One box for each object, from those of its witnesses, which a minority cannot move."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi import medians, views
from prbi_ros.defense.prbi.heights import agree_on_heights
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking import tracker

_ACROSS = 1.0
"""A gap across a long object counts this much more, since views differ mostly along it."""
_UPRIGHT = 0.6
"""A gap of a whole height, up or down, counts as so much of a length."""
_KERNEL, _LEAST_KERNEL_M = 0.045, 0.1
"""Of the object's length: boxes this near the median are averaged."""
_LEAST_LENGTH_M = 2.5
"""Dissent is measured against this or the object's length. For a person it then starts at 1 m."""


@dataclass(slots=True, eq=False)
class Consensus:
    """One row for each object that has a witness."""

    boxes: Boxes
    """As they were `ages_s` ago."""
    ages_s: Array
    variances: Array
    shapes: Array
    """Of this frame's witnesses alone, in the terms of `medians.shape_terms`."""
    weights: Array
    """The mean vote of the boxes behind each."""
    dissent: Array
    """Objects x vehicles: how far each witness's box lies from this one, in object lengths."""
    lifts_m: Array
    """What each vehicle's heights lack."""


def agree(
    placed: Placed,
    table: Array,
    rows: Array,
    credit: Array,
    lifts_m: Array,
    offset_variances: Array,
    left_over: Array,
    past: Past,
    ego: int | None,
) -> Consensus:
    """Average the boxes that lie near the weighted median of the witnesses and the past.

    An object keeps its shape, so the past has a share in that. The tracker steadies its place.
    `table` is objects x vehicles, of box numbers or -1. `rows` gives each object's track, or -1.
    """
    velocities, vague = past.motion_of(rows)
    votes, best = medians.votes_of(placed, table, rows, credit, vague, offset_variances, past)
    terms = medians.terms_of(placed, table, rows, votes, velocities, past)
    classes = medians.classes_of(placed, table, rows, past)
    if ego is not None:
        medians.side_with_ego(terms, classes, votes, rows, ego, past.notes.vouched)
    middle = medians.middles(terms, votes)
    shares = _shares(terms, votes, middle, offset_variances + left_over, placed.ages_s)
    listed, known = placed.views.boxes.values, past.tracker.tracks.boxes.values
    anchor = ego if ego is not None and credit[ego] > 0 else -1
    even = medians.even_votes(table, rows, credit, placed.views.boxes.scores, anchor)
    heights = agree_on_heights(
        listed, placed.views.ranges_m, known, table, rows, even, lifts_m, anchor
    )
    averages = _averaged(placed, table, terms, heights.values, shares)
    values, shapes, steadied, variances, ages_s = averages
    _face_forward(values, placed.yaws, known, table, rows, even)
    agreed = Boxes.of(values, best, classes=_likeliest(classes, votes))
    # The ego has not vouched for a class that has changed.
    past.notes.vouched[rows[(rows >= 0) & (agreed.classes != classes[:, -1])]] = 0
    dissent = _dissent(placed, table, terms, middle, shares, steadied, vague)
    dissent = np.maximum(dissent, _UPRIGHT * heights.gaps)
    weights = (shares[1] * votes)[:, :-1].sum(1)
    return Consensus(agreed, ages_s, variances, shapes, weights, dissent, heights.lacks_m)


def _shares(
    terms: loops.Cube,
    votes: loops.Table,
    middle: loops.Table,
    offset_variances: loops.Floats,
    ages_s: loops.Floats,
) -> Array:
    """Return each witness's share in each object's place, and in its shape.

    A last column has the past's share in the shape, against all witnesses together.
    A vehicle whose own place is in doubt may still choose among places, but hardly moves one.
    Late boxes may all have overshot, and the past with them, so a box far along still counts.
    """
    objects, vehicles = votes.shape[0], votes.shape[1] - 1
    shares: loops.Cube = np.zeros((2, objects, vehicles + 1))
    for row in range(objects):
        kernel = 3 * max(_KERNEL * 2 * middle[row, 4], _LEAST_KERNEL_M) ** 2
        stretch = 1 + _ACROSS * tracker.elongation(middle[row, 4], middle[row, 5])
        overshoot: float = 0
        for v in range(vehicles):
            if votes[row, v] > 0:
                overshoot = max(overshoot, views.braking_variance(ages_s[v]))
        by_place: float = 0
        by_shape: float = 0
        for v in range(vehicles):
            if votes[row, v] > 0:
                along, across = terms[row, v, 0] - middle[row, 0], terms[row, v, 1] - middle[row, 1]
                moved = along**2 / (1 + overshoot / _LEAST_KERNEL_M**2) + (across * stretch) ** 2
                placing = 1 + offset_variances[v] / views.LASTING_VARIANCE
                shares[0, row, v] = votes[row, v] / (1 + moved / kernel) ** 3 / placing
                shares[1, row, v] = votes[row, v] * _likeness(terms, middle, row, v, kernel)
                by_place, by_shape = by_place + shares[0, row, v], by_shape + shares[1, row, v]
        for v in range(vehicles):
            shares[0, row, v] /= by_place
            shares[1, row, v] /= by_shape
        by_past = votes[row, vehicles] * _likeness(terms, middle, row, vehicles, kernel)
        shares[1, row, vehicles] = by_past / (by_past + by_shape)
    return np.asarray(shares)


def _likeness(
    terms: loops.Cube, middle: loops.Table, row: loops.Index, voter: loops.Index, kernel: float
) -> float:
    """Return 1 for a voter whose shape is the median one, and soon 0 for any other."""
    bent: float = 0
    for term in range(medians.SHAPE, terms.shape[2]):
        bent += (terms[row, voter, term] - middle[row, term]) ** 2
    return 1 / (1 + bent / kernel) ** 3


def _averaged(
    placed: Placed,
    table: loops.RowTable,
    terms: loops.Cube,
    heights: loops.Table,
    shares: loops.Cube,
) -> tuple[Array, ...]:
    """Return each object's box, its shape without and with the past, its variance, and its age."""
    by_place: loops.Table = shares[0]
    by_shape: loops.Table = shares[1]
    own_ages_s: loops.Floats = placed.ages_s
    objects, vehicles = table.shape[0], table.shape[1]
    own_variances: loops.Floats = placed.views.variances
    centres: loops.Points = placed.centres
    values: loops.Table = np.empty((objects, 7))
    shapes: loops.Table = np.zeros((objects, 4))
    steadied: loops.Table = np.empty((objects, 4))
    variances: loops.Floats = np.zeros(objects)
    ages_s: loops.Floats = np.zeros(objects)
    for row in range(objects):
        centre: complex = 0
        for v in range(vehicles):
            if table[row, v] >= 0:
                centre += by_place[row, v] * centres[table[row, v]]
                variances[row] += by_place[row, v] ** 2 * own_variances[table[row, v]]
                ages_s[row] += by_place[row, v] * own_ages_s[v]
                for term in range(4):
                    shapes[row, term] += by_shape[row, v] * terms[row, v, medians.SHAPE + term]
        for term in range(4):
            to_past = terms[row, vehicles, medians.SHAPE + term] - shapes[row, term]
            steadied[row, term] = shapes[row, term] + by_shape[row, vehicles] * to_past
        values[row, 0], values[row, 1] = centre.real, centre.imag
        values[row, 2], values[row, 5] = heights[row, 0], heights[row, 1]
        values[row, 3], values[row, 4] = 2 * steadied[row, 2], 2 * steadied[row, 3]
        values[row, 6] = math.atan2(steadied[row, 1], steadied[row, 0]) / 2
    return tuple(map(np.asarray, (values, shapes, steadied, variances, ages_s)))


def _face_forward(
    values: loops.Table,
    yaws: loops.Floats,
    known: loops.Table,
    table: loops.RowTable,
    rows: loops.Rows,
    votes: loops.Table,
) -> None:
    """Turn round each box whose voters hold its back to be its front."""
    past = table.shape[1]
    for row in range(len(table)):
        ahead: float = 0
        for v in range(past + 1):
            if votes[row, v] > 0:
                yaw = known[rows[row], 6] if v == past else yaws[table[row, v]]
                ahead += math.copysign(votes[row, v], math.cos(yaw - values[row, 6]))
        if ahead < 0:
            values[row, 6] -= math.copysign(math.pi, values[row, 6])


def _dissent(
    placed: Placed,
    table: loops.RowTable,
    terms: loops.Cube,
    middle: loops.Table,
    shares: loops.Cube,
    shapes: loops.Table,
    vague: loops.Floats,
) -> Array:
    ages_s: loops.Floats = placed.ages_s
    dissent: loops.Table = np.zeros((table.shape[0], table.shape[1]))
    for row in range(table.shape[0]):
        length_m = max(2 * middle[row, 4], _LEAST_LENGTH_M)
        centre: complex = 0
        for v in range(table.shape[1]):
            centre += shares[0, row, v] * (terms[row, v, 0] + 1j * terms[row, v, 1])
        for v in range(table.shape[1]):
            if table[row, v] >= 0:
                moved = loops.length(terms[row, v, 0] + 1j * terms[row, v, 1] - centre)
                moved -= 2 * math.sqrt(vague[row]) * abs(ages_s[v])
                bent: float = 0
                for term in range(4):
                    bent += (terms[row, v, medians.SHAPE + term] - shapes[row, term]) ** 2
                scale_m = length_m * views.counted(length_m, 2 * terms[row, v, 4])
                dissent[row, v] = max(moved, math.sqrt(bent)) / scale_m
    return np.asarray(dissent)


def _likeliest(said: loops.RowTable, votes: loops.Table) -> Array:
    """Return each object's class with most weight. The past counts, but less than one witness.

    So it breaks a tie, and a wrong first sight does not last.
    """
    past = votes.shape[1] - 1
    classes: loops.Rows = np.empty(len(votes), np.intp)
    for row in range(len(votes)):
        most: float = -1
        for v in range(past):
            if votes[row, v] == 0 or (most >= 0 and said[row, v] == classes[row]):
                continue
            support: float = medians.PAST_SHAPE_WEIGHT if said[row, past] == said[row, v] else 0
            for w in range(past):
                if said[row, w] == said[row, v]:
                    support += votes[row, w]
            if support > most:
                classes[row], most = said[row, v], support
    return np.asarray(classes)
