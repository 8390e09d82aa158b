"""One box for each object, from those of its witnesses, which a minority cannot move."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi import medians, views
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking import tracker
from prbi_ros.tracking.tracker import Tracks

_ACROSS = 1.0
"""A gap across a long object counts this much more, since views differ mostly along it."""
_KERNEL, _LEAST_KERNEL_M = 0.045, 0.1
"""Of the object's length: boxes this near the median are averaged."""


@dataclass(slots=True, eq=False)
class Consensus:
    """One row for each object that has a witness."""

    boxes: Boxes
    """As they were `ages_s` ago."""
    ages_s: Array
    variances: Array
    shapes: Array
    weights: Array
    """The mean vote of the boxes behind each."""
    dissent: Array
    """Objects x vehicles: how far each witness's box lies from this one, in object lengths."""
    lifts_m: Array
    """What each vehicle's heights lack, or 0 where it shares no object."""


def agree(
    placed: Placed,
    table: Array,
    rows: Array,
    credit: Array,
    lifts_m: Array,
    offset_variances: Array,
    past: Past,
    ego: int | None,
) -> Consensus:
    """Average the boxes that lie near the weighted median of the witnesses and the past.

    `table` is objects x vehicles, of box numbers or -1. `rows` gives each object's track, or -1.
    """
    boxes, tracks = placed.views.boxes, past.tracker.tracks
    velocities, vague = past.motion_of(rows)
    votes, best = medians.votes_of(placed, table, rows, credit, vague, offset_variances, past)
    terms = medians.terms_of(placed, table, rows, votes, velocities, lifts_m, past)
    if ego is not None:
        medians.side_with_ego(terms, votes, rows, ego, past.notes.vouched)
    middle = medians.weighted_medians(terms, votes)
    shares = _shares(terms, votes, middle, offset_variances, placed.ages_s)
    values, shapes, variances, ages_s = _averaged(placed, table, terms, middle, shares)
    agreed = Boxes.of(values, best, classes=_classes(boxes.classes, table, rows, votes, tracks))
    dissent = _dissent(placed, table, terms, middle, shares, shapes, vague)
    weights, lacks_m = (shares[1] * votes[:, :-1]).sum(1), _lacks_m(table, terms, middle)
    return Consensus(agreed, ages_s, variances, shapes, weights, dissent, lacks_m)


def _shares(
    terms: loops.Cube,
    votes: loops.Table,
    middle: loops.Table,
    offset_variances: loops.Floats,
    ages_s: loops.Floats,
) -> Array:
    """Return each witness's share in each object's place, and in its shape.

    A vehicle whose own place is in doubt may still choose among places, but hardly moves one.
    Late boxes may all have overshot, and the past with them, so a box far along still counts.
    """
    objects, vehicles = votes.shape[0], votes.shape[1] - 1
    shares: loops.Cube = np.zeros((2, objects, vehicles))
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
                bent: float = 0
                for term in range(medians.SHAPE, medians.HEIGHT):
                    bent += (terms[row, v, term] - middle[row, term]) ** 2
                placing = 1 + offset_variances[v] / views.LASTING_VARIANCE
                shares[0, row, v] = votes[row, v] / (1 + moved / kernel) ** 3 / placing
                shares[1, row, v] = votes[row, v] / (1 + bent / kernel) ** 3
                by_place, by_shape = by_place + shares[0, row, v], by_shape + shares[1, row, v]
        for v in range(vehicles):
            shares[0, row, v] /= by_place
            shares[1, row, v] /= by_shape
    return np.asarray(shares)


def _averaged(
    placed: Placed,
    table: loops.RowTable,
    terms: loops.Cube,
    middle: loops.Table,
    shares: loops.Cube,
) -> tuple[Array, Array, Array, Array]:
    """Return each object's box, the terms of its shape, the variance of its place, and its age."""
    by_place: loops.Table = shares[0]
    by_shape: loops.Table = shares[1]
    own_ages_s: loops.Floats = placed.ages_s
    objects, vehicles = table.shape[0], table.shape[1]
    own: loops.Table = placed.views.boxes.values
    own_variances: loops.Floats = placed.views.variances
    centres: loops.Points = placed.centres
    yaws: loops.Floats = placed.yaws
    values: loops.Table = np.empty((objects, 7))
    shapes: loops.Table = np.zeros((objects, 4))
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
        lead = table[row, medians.heaviest(by_shape, row, vehicles)]
        turn = (shapes[row, 0] + 1j * shapes[row, 1]) * loops.unit(-2 * yaws[lead])
        values[row, 0], values[row, 1] = centre.real, centre.imag
        values[row, 2], values[row, 5] = middle[row, medians.HEIGHT], own[lead, 5]
        values[row, 3], values[row, 4] = 2 * shapes[row, 2], 2 * shapes[row, 3]
        values[row, 6] = yaws[lead] + math.atan2(turn.imag, turn.real) / 2
    return np.asarray(values), np.asarray(shapes), np.asarray(variances), np.asarray(ages_s)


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
        length_m = max(2 * middle[row, 4], _LEAST_KERNEL_M / _KERNEL)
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
                dissent[row, v] = max(moved, math.sqrt(bent)) / length_m
    return np.asarray(dissent)


def _lacks_m(table: loops.RowTable, terms: loops.Cube, middle: loops.Table) -> Array:
    lacks_m: loops.Floats = np.zeros(table.shape[1])
    shared: loops.Floats = np.zeros(table.shape[1])
    for row in range(len(table)):
        witnesses: float = 0
        for v in range(len(shared)):
            witnesses += table[row, v] >= 0
        for v in range(len(shared)):
            if witnesses > 1 and table[row, v] >= 0:
                shared[v] += 1
                lacks_m[v] += middle[row, medians.HEIGHT] - terms[row, v, medians.HEIGHT]
    for v in range(len(shared)):
        lacks_m[v] /= max(shared[v], 1)
    return np.asarray(lacks_m)


def _classes(
    said: loops.Rows, table: loops.RowTable, rows: loops.Rows, votes: loops.Table, tracks: Tracks
) -> Array:
    """Return each object's class with most weight. The past counts, but less than one witness.

    So it breaks a tie, and a wrong first sight does not last.
    """
    before: loops.Rows = tracks.boxes.classes
    classes: loops.Rows = np.empty(len(table), np.intp)
    for row in range(len(table)):
        most: float = -1
        for v in range(table.shape[1]):
            if table[row, v] < 0 or (most >= 0 and said[table[row, v]] == classes[row]):
                continue
            kind = said[table[row, v]]
            was_so = rows[row] >= 0 and before[rows[row]] == kind
            support: float = medians.PAST_SHAPE_WEIGHT if was_so else 0
            for w in range(table.shape[1]):
                if table[row, w] >= 0 and said[table[row, w]] == kind:
                    support += votes[row, w]
            if support > most:
                classes[row], most = kind, support
    return np.asarray(classes)
