"""Which boxes of different vehicles, and which track, are one object."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.defense.prbi.views import Placed, diagonals
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.tracking.tracker import Tracks, match_costs

NONE = -1
_GATE_SIGMAS = 3.0
_SLACK = 0.15
"""Of a box's diagonal: views from different sides disagree on the centre by so much."""
_SLACK_RAD = 0.012
"""Errors of heading that are too quick for the repair."""
_WHOLE_M, _PLAY = 5.0, 0.5
"""Of an object's length beyond the first, a view from one end may miss so much at its centre."""
_SAME_PLACE = 0.6
"""Two objects cannot be nearer than this share of their width."""


@dataclass(frozen=True, eq=False)
class Association:
    """Each box's track, and how far from it the box lies."""

    rows: Array
    gaps: Array
    expected: Array
    """Tracks x vehicles: where each object was at the time of each sweep."""
    spread: Array
    """The variance of that."""


def associate(placed: Placed, tracks: Tracks, offset_variances: Array) -> Association:
    """Match each vehicle's boxes to the tracks, by Hungarian matching on distance within a gate."""
    views, owners = placed.views, placed.views.owners
    expected, spread = tracks.motion.earlier(placed.ages_s[:, None])
    rows, gaps = np.full(len(owners), NONE), np.full(len(owners), np.inf, complex)
    if len(tracks) and len(owners):
        offsets = placed.centres[:, None] - expected[owners]
        variances = spread[owners] + (views.variances + offset_variances[owners])[:, None, None]
        play_m = _play_m(views.boxes, tracks.boxes)[..., None] * (1, 0)
        slack_m = _slack_m(placed)[:, None, None] + play_m
        cost = match_costs(offsets, tracks.axes(), variances, slack_m)
        cost *= are_alike(views.boxes, tracks.boxes)
        ends = np.searchsorted(owners, np.arange(len(views.ids) + 1)).tolist()
        for start, end in zip(ends, ends[1:], strict=False):  # noqa: RUF007
            boxes, columns = linear_sum_assignment(cost[start:end])
            rows[boxes + start] = columns
        index = np.arange(len(owners))
        rows[cost[index, rows] == 0] = NONE
        gaps = np.where(rows == NONE, np.inf, offsets[index, rows])
    return Association(rows, gaps, expected.T, spread[..., 0].T)


def with_new_objects(
    placed: Placed, rows: Array, wanted: Array, known: int, offset_variances: Array
) -> Array:
    """Cluster the `wanted` boxes that have no track, best first, into rows from `known` on."""
    views, rows = placed.views, rows.copy()
    (loose,) = (wanted & (rows == NONE)).nonzero()
    if not len(loose):
        return rows
    loose = loose[np.argsort(-views.boxes.scores[loose], kind="stable")]
    centres, owners = placed.centres[loose], views.owners[loose]
    variances = views.variances[loose] + offset_variances[owners]
    gates_m = _GATE_SIGMAS * np.sqrt(variances[:, None] + variances) + _slack_m(placed)[loose]
    distances = _gaps_m(views.boxes[loose], centres)
    distances[distances > gates_m] = np.inf
    leaders: list[int] = []
    taken: list[set[int]] = []
    for box, (owner, away) in enumerate(zip(owners.tolist(), distances.tolist(), strict=True)):
        near = [(away[j], k) for k, j in enumerate(leaders) if owner not in taken[k]]
        distance, cluster = min(near, default=(np.inf, 0))
        if distance == np.inf:
            cluster = len(leaders)
            leaders.append(box)
            taken.append(set())
        taken[cluster].add(owner)
        rows[loose[box]] = known + cluster
    return rows


def overlapping(new: Boxes, old: Boxes, places: Array, shares: tuple[float, float]) -> Array:
    """Mark the pairs, new x old, nearer along and across than these shares of just touching."""
    apart = (new.centres()[:, None] - places) * np.exp(-1j * old.values[:, 6])
    along = np.abs(apart.real) < (new.values[:, 3:4] + old.values[:, 3]) * (shares[0] / 2)
    across = np.abs(apart.imag) < (new.values[:, 4:5] + old.values[:, 4]) * (shares[1] / 2)
    return np.asarray(along & across)


def distinct(tracks: Tracks) -> Array:
    """Mark the tracks that do not lie on a better one: one that is seen, or else older."""
    position, widths = tracks.motion.position, tracks.boxes.values[:, 3:5].min(axis=1)
    same = _gaps_m(tracks.boxes, position) < _SAME_PLACE * np.minimum(widths[:, None], widths)
    rank = tracks.unseen_s + 1e-12 * np.arange(len(position))
    return np.asarray(~(same & (rank[:, None] > rank)).any(axis=1))


def are_alike(some: Boxes, others: Boxes) -> Array:
    """Mark the pairs that may be one object. A person or a rider beside a vehicle is another."""
    return np.asarray(some.are_small()[:, None] == others.are_small())


def _play_m(some: Boxes, others: Boxes) -> Array:
    """Return how far two views of one long object may lie apart along it."""
    return _PLAY * np.maximum(np.minimum(some.values[:, 3:4], others.values[:, 3]) - _WHOLE_M, 0)


def _gaps_m(boxes: Boxes, centres: Array) -> Array:
    """Return the distances between boxes beyond their play. Unlike ones are infinitely far."""
    apart = (centres[:, None] - centres) * np.exp(-1j * boxes.values[:, 6])
    along = np.maximum(np.abs(apart.real) - _play_m(boxes, boxes), 0)
    return np.where(are_alike(boxes, boxes), np.hypot(along, apart.imag), np.inf)


def _slack_m(placed: Placed) -> Array:
    views = placed.views
    ranges_m = np.abs(views.boxes.centres() - views.origins[views.owners])
    return np.asarray(_SLACK * diagonals(views.boxes) + _SLACK_RAD * ranges_m)
