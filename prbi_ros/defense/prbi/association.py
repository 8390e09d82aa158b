"""Which boxes of different vehicles, and which track, are one object."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from prbi_ros.defense.prbi import views
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.tracking import gates
from prbi_ros.tracking.tracker import Tracks

NONE = -1
_FAR = 1e9
_WHOLE_M, _PLAY = 5.0, 0.5
"""Of an object's length beyond the first, a view from one end may miss so much at its centre."""
_SAME_PLACE = 0.6
"""Two objects cannot be nearer than this share of their width."""


@dataclass(slots=True, eq=False)
class Association:
    """Each box's track."""

    rows: Array
    expected: Array
    """Tracks x vehicles: where each object was at the time of each sweep."""
    spread: Array
    """The variance of that."""


def associate(placed: Placed, tracks: Tracks, offset_variances: Array) -> Association:
    """Match each vehicle's boxes to the tracks, by Hungarian matching on distance within a gate."""
    expected, spread = tracks.motion.earlier(placed.ages_s)
    rows = _matched(placed, tracks, expected, spread, offset_variances)
    return Association(rows, expected, spread[..., 0])


def with_new_objects(
    placed: Placed, rows: Array, wanted: Array, known: int, offset_variances: loops.Floats
) -> Array:
    """Cluster the `wanted` boxes that have no track, best first, into rows from `known` on."""
    claims, rows, loose = placed.views, rows.copy(), (wanted & (rows == NONE)).nonzero()[0]
    if not len(loose):
        return rows
    order: loops.Rows = loose[(-claims.boxes.scores[loose]).argsort(kind="stable")]
    values: loops.Table = claims.boxes.values
    small: loops.Marks = claims.boxes.are_small()
    centres: loops.Points = placed.centres
    owners: loops.Rows = claims.owners
    variances: loops.Floats = claims.variances
    slack_m: loops.Floats = claims.slack_m
    diagonals_m: loops.Floats = claims.diagonals_m
    leaders: loops.Rows = np.empty(len(order), np.intp)
    taken: loops.MarkTable = np.zeros((len(order), len(claims.ids)), bool)
    clusters: loops.Index = 0
    for turn in range(len(order)):
        box, nearest_m, chosen = order[turn], _FAR, clusters
        for cluster in range(clusters):
            leader = leaders[cluster]
            if small[box] == small[leader] and not taken[cluster, owners[box]]:
                own = views.counted(diagonals_m[box], diagonals_m[leader])
                other = views.counted(diagonals_m[leader], diagonals_m[box])
                variance = variances[box] * own**2 + variances[leader] * other**2
                variance += offset_variances[owners[box]] + offset_variances[owners[leader]]
                gate_m = gates.GATE_SIGMAS * math.sqrt(variance) + slack_m[leader] * other
                gap_m = _gap_m(values, centres, box, leader, gate_m)
                if gap_m < nearest_m:
                    nearest_m, chosen = gap_m, cluster
        if chosen == clusters:
            leaders[chosen], clusters = box, clusters + 1
        taken[chosen, owners[box]] = True
        rows[box] = known + chosen
    return rows


def distinct(tracks: Tracks) -> Array:
    """Mark the tracks that do not lie on a better one: one that is seen, or else older."""
    values: loops.Table = tracks.boxes.values
    small: loops.Marks = tracks.boxes.are_small()
    centres: loops.Points = tracks.motion.position
    unseen_s: loops.Floats = tracks.unseen_s
    marks: loops.Marks = np.ones(len(values), bool)
    for i in range(len(values)):
        centre, reach = centres[i], 2 * max(values[i, 3], values[i, 4]) ** 2
        for j in range(i):
            if loops.square(centres[j] - centre) < reach and small[i] == small[j]:
                worse = j if unseen_s[j] > unseen_s[i] + 1e-12 else i
                better = i + j - worse
                width_m = min(values[i, 3], values[i, 4], values[j, 3], values[j, 4])
                if _gap_m(values, centres, worse, better, _SAME_PLACE * width_m) < _FAR:
                    marks[worse] = False
    return np.asarray(marks)


def _matched(
    placed: Placed,
    tracks: Tracks,
    expected: loops.PointTable,
    spread: loops.Cube,
    offset_variances: loops.Floats,
) -> Array:
    """Return each box's track. `expected` and `spread` are for each vehicle's time."""
    claims = placed.views
    values: loops.Table = claims.boxes.values
    known: loops.Table = tracks.boxes.values
    small: loops.Marks = claims.boxes.are_small()
    known_small: loops.Marks = tracks.boxes.are_small()
    centres: loops.Points = placed.centres
    axes: loops.Points = tracks.axes()
    variances: loops.Floats = claims.variances
    slack_m: loops.Floats = claims.slack_m
    diagonals_m: loops.Floats = claims.diagonals_m
    ages_s: loops.Floats = placed.ages_s
    known_ages_s: loops.Floats = tracks.ages_s
    rows = np.empty(len(values), np.intp)
    starts: loops.Rows = claims.starts
    widest: float = gates.WIDEST_GATE_M**2
    for owner in range(len(ages_s)):
        first, end = starts[owner], starts[owner + 1]
        costs: loops.Table = np.zeros((end - first, len(known)))
        for track in range(len(known)):
            place = expected[track, owner]
            for box in range(first, end):
                gap = centres[box] - place
                if loops.square(gap) >= widest or small[box] != known_small[track]:
                    continue
                share = views.counted(diagonals_m[box], loops.diagonal(known, track))
                variance = variances[box] * share**2 + offset_variances[owner]
                loose_m = slack_m[box] * share
                play_m = _play_m(values[box, 3], known[track, 3])
                along = spread[track, owner, 0] + views.braking_variance(
                    ages_s[owner] - known_ages_s[track]
                )
                along_m = gates.gate_m(along + variance, loose_m + play_m)
                across_m = max(
                    gates.side_gate_m(spread[track, owner, 1] + variance, loose_m),
                    gates.gate_m(offset_variances[owner], loose_m),
                )
                costs[box - first, track] = gates.match_cost(
                    gap * axes[track].conjugate(), along_m, across_m
                )
        rows[first:end] = gates.assigned(costs)
    return rows


def _play_m(length_m: float, other_m: float) -> float:
    """Return how far two views of one long object may lie apart along it.

    The shorter one may lie anywhere within the longer, as far as it is long itself.
    """
    excess_m = max(min(length_m, other_m) - _WHOLE_M, 0)
    return _PLAY * excess_m + min(abs(length_m - other_m) / 2, 2 * excess_m)


def _gap_m(
    values: loops.Table, centres: loops.Points, box: loops.Index, other: loops.Index, most_m: float
) -> float:
    """Return the distance between two boxes beyond their play, or `_FAR` if it is over `most_m`."""
    apart, play_m = centres[box] - centres[other], _play_m(values[box, 3], values[other, 3])
    if loops.square(apart) > (most_m + play_m) ** 2:
        return _FAR
    apart *= loops.unit(-values[other, 6])
    gap_m = loops.length(max(abs(apart.real) - play_m, 0) + 1j * apart.imag)
    return gap_m if gap_m <= most_m else _FAR
