"""The weighted median of each object's boxes, in which the past is a witness too."""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.defense.prbi import views
from prbi_ros.defense.prbi.past import Past
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking import tracker

_PAST_WEIGHT = 1.6
"""More than one witness, so that the past breaks a tie."""
PAST_SHAPE_WEIGHT = 0.9
"""Less than one, since a turn leaves the past's heading behind."""
_FIRM_PAST = 0.8
"""A past that rests on lighter votes than this has less weight itself."""
_TIE = 0.5
"""The share of a vote that breaks a tie. It never outweighs a lone witness."""
SHAPE, _TERMS = 2, 6
"""A box's terms are its place along and across, and the four of its shape."""
_SLIP_S, _SLIP_RAD = 0.3, 0.05
"""The past takes back so long of a sideways drift, beyond what this error of heading explains."""
_COURSE_RAD = 0.25
"""A course that is known so well tells as much of the heading as the past's boxes do."""
_SURE_SCORE = 0.7
"""A higher score buys no more weight, since a liar can claim any."""
_EVEN_SCORE = 0.6
"""The same for heights and fronts. With the tie, an ego's 0.5 then outweighs any one peer."""
_KNOWN_PLACE_M, _CARRIED_M = 0.7, 0.2
_PLAIN_VOTE, _SURE_VOTE = 0.5, 0.95
"""Those of a credible vehicle with a score of 0.5, and of nearly `_SURE_SCORE`."""
_AGREED, _LEAST_AGREED_M, _VOUCHING_KEPT = 0.1, 0.2, 0.8
"""The ego vouches for a past within so much of a length of its box, for three frames unseen."""
_LEAD = 0.7
"""The share of that by which one peer may lead the past away from a sure ego, along the object."""


def shape_terms(values: loops.Table, yaws: loops.Floats) -> Array:
    """Return N x 4 terms whose distance is about how far the outline moves, in metres.

    The heading is doubled, since a box turned by half a turn is the same box.
    """
    terms: loops.Table = np.empty((len(values), 4))
    for row in range(len(values)):
        heading = loops.unit(2 * yaws[row]) * (values[row, 3] / 4)
        terms[row, 0], terms[row, 1] = heading.real, heading.imag
        terms[row, 2], terms[row, 3] = values[row, 3] / 2, values[row, 4] / 2
    return np.asarray(terms)


def bent_m(shapes: loops.Table, row: loops.Index, others: loops.Table, other: loops.Index) -> float:
    """Return the distance between two rows of `shape_terms`."""
    square: float = 0
    for term in range(shapes.shape[1]):
        square += (shapes[row, term] - others[other, term]) ** 2
    return math.sqrt(square)


def sideslip(velocity: complex, length_m: float, width_m: float) -> float:
    """Return how fast an object moves to its left, which a long one cannot do.

    The velocity is in the object's own axes.
    """
    excess = max(abs(velocity.imag) - _SLIP_RAD * abs(velocity.real), 0)
    return math.copysign(excess, velocity.imag) * tracker.elongation(length_m, width_m)


def votes_of(
    placed: Placed,
    table: loops.RowTable,
    rows: loops.Rows,
    credit: loops.Floats,
    vague: loops.Floats,
    offset_variances: loops.Floats,
    past: Past,
) -> tuple[Array, Array]:
    """Return each vehicle's weight on each object, then the past's; and each object's score."""
    objects, vehicles = table.shape[0], table.shape[1]
    scores: loops.Floats = placed.views.boxes.scores
    ages_s: loops.Floats = placed.ages_s
    variances: loops.Table = past.tracker.tracks.motion.pp
    known_ages_s: loops.Floats = past.tracker.tracks.ages_s
    known_sureness: loops.Floats = past.notes.sureness
    votes: loops.Table = np.zeros((objects, vehicles + 1))
    best: loops.Floats = np.zeros(objects)
    for row in range(objects):
        most_credit = 0.0
        for v in range(vehicles):
            if table[row, v] >= 0:
                sureness = min(scores[table[row, v]] / _SURE_SCORE, 1) ** 2 + 1e-3
                carried = vague[row] * ages_s[v] ** 2 + views.braking_variance(ages_s[v])
                doubt = carried / _CARRIED_M**2 + offset_variances[v] / _KNOWN_PLACE_M**2
                votes[row, v] = credit[v] * sureness / (1 + doubt)
                most_credit = max(most_credit, credit[v])
        for v in range(vehicles):
            if table[row, v] >= 0 and credit[v] >= most_credit / 2:
                best[row] = max(best[row], scores[table[row, v]])
        if rows[row] >= 0 and variances[rows[row], 0] < _KNOWN_PLACE_M**2:
            stale = views.braking_variance(known_ages_s[rows[row]]) / _CARRIED_M**2
            backing = min(known_sureness[rows[row]] / _FIRM_PAST, 1)
            votes[row, vehicles] = _PAST_WEIGHT * backing / (1 + stale)
    return np.asarray(votes), np.asarray(best)


def even_votes(
    table: loops.RowTable,
    rows: loops.Rows,
    credit: loops.Floats,
    scores: loops.Floats,
    ego: loops.Index,
) -> Array:
    """Return votes that only a faint score lowers. A tie goes to any `ego`, or else the past."""
    votes: loops.Table = np.zeros((table.shape[0], table.shape[1] + 1))
    for row in range(len(table)):
        most: float = 0
        for v in range(table.shape[1]):
            if table[row, v] >= 0:
                sureness = min(scores[table[row, v]] / _EVEN_SCORE, 1) ** 2 + 1e-3
                votes[row, v] = credit[v] * sureness
                most = max(most, votes[row, v])
        if ego >= 0 and table[row, ego] >= 0:
            votes[row, ego] *= 1 + _TIE
        elif rows[row] >= 0:
            votes[row, table.shape[1]] = _TIE * most
    return np.asarray(votes)


def terms_of(
    placed: Placed,
    table: loops.RowTable,
    rows: loops.Rows,
    votes: loops.Table,
    velocities: loops.Points,
    past: Past,
) -> Array:
    """Return objects x voters x terms, in the axes of each track or else of its surest box."""
    objects, vehicles = table.shape[0], table.shape[1]
    values: loops.Table = placed.views.boxes.values
    yaws: loops.Floats = placed.yaws
    shapes: loops.Table = shape_terms(values, yaws)
    centres: loops.Points = placed.centres
    ages_s: loops.Floats = placed.ages_s
    known: loops.Table = past.tracker.tracks.boxes.values
    positions: loops.Points = past.tracker.tracks.motion.position
    speed_variances: loops.Table = past.tracker.tracks.motion.vv
    usual: loops.Table = past.notes.shapes
    ego: complex = placed.views.ego
    terms: loops.Cube = np.zeros((objects, vehicles + 1, _TERMS))
    for row in range(objects):
        track = rows[row]
        if track >= 0:
            to_axes = loops.unit(-known[track, 6])
            slip = sideslip(velocities[row] * to_axes, known[track, 3], known[track, 4])
            place = (positions[track] - ego) * to_axes - 1j * (_SLIP_S * slip)
            terms[row, vehicles, 0], terms[row, vehicles, 1] = place.real, place.imag
            for term in range(SHAPE, _TERMS):
                terms[row, vehicles, term] = usual[track, term - SHAPE]
            heading = usual[track, 0] + 1j * usual[track, 1]
            steering = tracker.elongation(known[track, 3], known[track, 4])
            heading = _steered(heading, velocities[row], speed_variances[track, 1], steering)
            terms[row, vehicles, SHAPE], terms[row, vehicles, SHAPE + 1] = (
                heading.real,
                heading.imag,
            )
        else:
            to_axes = loops.unit(-yaws[table[row, heaviest(votes, row, vehicles)]])
        for v in range(vehicles):
            if table[row, v] >= 0:
                place = (centres[table[row, v]] + velocities[row] * ages_s[v] - ego) * to_axes
                terms[row, v, 0], terms[row, v, 1] = place.real, place.imag
                for term in range(SHAPE, _TERMS):
                    terms[row, v, term] = shapes[table[row, v], term - SHAPE]
    return np.asarray(terms)


def _steered(heading: complex, velocity: complex, variance: float, steering: float) -> complex:
    """Turn the past's doubled heading to the course, as far as that is known.

    Else a liar could hold a turning car to the heading that it had. `variance` is of the speed
    across, and `steering` is 1 for an object that goes where it points.
    """
    square = loops.square(velocity)
    share = steering * square**2 / (square**2 + (variance / _COURSE_RAD**2) ** 2)
    course = velocity * velocity * (loops.length(heading) / max(square, 1e-9))
    return heading + (course - heading) * share


def classes_of(placed: Placed, table: loops.RowTable, rows: loops.Rows, past: Past) -> Array:
    """Return objects x voters: the class that each gives, or -1."""
    listed: loops.Rows = placed.views.boxes.classes
    known: loops.Rows = past.tracker.tracks.boxes.classes
    said: loops.RowTable = np.empty((table.shape[0], table.shape[1] + 1), np.intp)
    for row in range(len(table)):
        for v in range(table.shape[1]):
            said[row, v] = listed[table[row, v]] if table[row, v] >= 0 else -1
        said[row, table.shape[1]] = known[rows[row]] if rows[row] >= 0 else -1
    return np.asarray(said)


def side_with_ego(
    terms: loops.Cube,
    classes: loops.RowTable,
    votes: loops.Table,
    rows: loops.Rows,
    ego: loops.Index,
    vouched: loops.Floats,
) -> None:
    """Give the ego's word for the past's, where that rests on the one peer who opposes it.

    Else whoever saw an object first could keep its place, shape or class wrong, against a plain
    view. A peer whose box is nearer the ego's than the past's does not oppose it.

    An ego that has agreed with the past is held to it, but not along the object, where the
    past takes any drift for motion. `vouched` is kept up to date.
    """
    past = votes.shape[1] - 1
    for row in range(len(votes)):
        track = rows[row]
        if track < 0:
            continue
        if votes[row, ego] < _PLAIN_VOTE:
            vouched[track] *= _VOUCHING_KEPT
            continue
        agreed = (_AGREED * 2 * terms[row, ego, SHAPE + 2]) ** 2 + _LEAST_AGREED_M**2
        if _apart(terms, row, ego, past) < agreed and classes[row, ego] == classes[row, past]:
            vouched[track] = 1
        peers: float = 0
        for v in range(past):
            if votes[row, v] >= _PLAIN_VOTE and v != ego:
                backs_ego = _apart(terms, row, v, ego) < _apart(terms, row, v, past)
                peers += not backs_ego or classes[row, v] != classes[row, ego]
        if peers >= 2 or votes[row, ego] <= _SURE_VOTE:
            continue
        own, lead_m = terms[row, ego, 0], _LEAD * math.sqrt(agreed)
        terms[row, past, 0] = loops.clip(terms[row, past, 0], own - lead_m, own + lead_m)
        if vouched[track] < 0.5:
            classes[row, past] = classes[row, ego]
            for term in range(_TERMS):
                terms[row, past, term] = terms[row, ego, term]


def _apart(terms: loops.Cube, row: loops.Index, voter: loops.Index, other: loops.Index) -> float:
    """Return the square of the distance between two voters' boxes."""
    square: float = 0
    for term in range(_TERMS):
        square += (terms[row, voter, term] - terms[row, other, term]) ** 2
    return square


def middles(terms: Array, votes: Array) -> Array:
    """Return objects x terms. The past has less weight in the shape than in the place."""
    shape_votes = votes.copy()
    shape_votes[:, -1] *= PAST_SHAPE_WEIGHT / _PAST_WEIGHT
    place = weighted_medians(terms[..., :SHAPE], votes)
    return np.concatenate([place, weighted_medians(terms[..., SHAPE:], shape_votes)], 1)


def weighted_medians(terms: loops.Cube, votes: loops.Table) -> Array:
    """Reduce rows x voters x terms over the voters. A row with no vote gives zeros."""
    middle: loops.Table = np.zeros((terms.shape[0], terms.shape[2]))
    count: loops.Index
    total: float
    ordered: loops.Floats = np.empty(votes.shape[1])
    says: loops.Floats = np.empty(votes.shape[1])
    for row in range(len(terms)):
        for term in range(middle.shape[1]):
            count, total = 0, 0.0
            for v in range(len(says)):
                say, at = votes[row, v], count
                if say > 0:
                    while at and ordered[at - 1] > terms[row, v, term]:
                        ordered[at], says[at], at = ordered[at - 1], says[at - 1], at - 1
                    ordered[at], says[at] = terms[row, v, term], say
                    count, total = count + 1, total + say
            below = 0.0
            for at in range(count):
                middle[row, term], below = ordered[at], below + says[at]
                if below >= total / 2:
                    break
    return np.asarray(middle)


def heaviest(weights: loops.Table, row: loops.Index, columns: loops.Index) -> loops.Index:
    heaviest: loops.Index = 0
    for column in range(columns):
        if weights[row, column] > weights[row, heaviest]:
            heaviest = column
    return heaviest
