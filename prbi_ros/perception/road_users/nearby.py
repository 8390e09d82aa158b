"""Which candidates are one object, which cell each gets, and which cells are nearest. Compiled."""

from __future__ import annotations

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.road_users.terms import box_values

_SAME_OBJECT = 0.42
"""A vote this share of a better one's length and width from its centre is for the same object."""
_LEAST_EXTENT_M = 1.1
_SAME_WIDTH = 1.8
_NEIGHBOURS, _REACH_CELLS = 10, 7


def merged(terms: Array) -> tuple[Array, Array]:
    """Merge the candidates, best first, that are one object. Return the best of each too."""
    votes: loops.Table = terms.astype(np.float64)
    boxes: loops.Table = box_values(np.asarray(votes), np.zeros(2))
    sums: loops.Table = np.zeros(terms.shape)
    weights: loops.Floats = np.zeros(len(votes))
    taken: loops.Marks = np.zeros(len(votes), bool)
    for leader in range(len(votes)):
        if taken[leader]:
            continue
        centre, to_axes = loops.centre(boxes, leader), loops.unit(-boxes[leader, 6])
        length_m, width_m = boxes[leader, 3], boxes[leader, 4]
        for vote in range(leader, len(votes)):
            away = (boxes[vote, 0] + 1j * boxes[vote, 1] - centre) * to_axes
            if (
                abs(away.real) <= _SAME_OBJECT * max(length_m, _LEAST_EXTENT_M)
                and abs(away.imag) <= _SAME_OBJECT * max(width_m, _LEAST_EXTENT_M)
                and width_m / _SAME_WIDTH < boxes[vote, 4] < width_m * _SAME_WIDTH
                and not taken[vote]
            ):
                taken[vote], weight = True, votes[vote, 0] ** 3
                weights[leader] += weight
                for term in range(votes.shape[1]):
                    sums[leader, term] += weight * votes[vote, term]
    (leaders,) = np.asarray(weights).nonzero()
    means = (np.asarray(sums)[leaders] / np.asarray(weights)[leaders, None]).astype(terms.dtype)
    means[:, 0] = terms[leaders, 0]
    return means, leaders


def seats(places: loops.Table, side: loops.Index) -> Array:
    """Give each of N places, in cells and best first, a column and a row of its own, or -1.

    People stand closer than a cell is wide. Whose cell is taken gets the nearest free one.
    """
    taken: loops.MarkTable = np.zeros((side, side), bool)
    given: loops.RowTable = np.full((len(places), 2), -1, np.intp)
    column: loops.Index
    row: loops.Index
    for is_moving in range(2):
        for k in range(len(places)):
            x, y, nearest = places[k, 0], places[k, 1], 2.0
            if given[k, 0] >= 0 or not (0 <= x < side and 0 <= y < side):
                continue
            for corner in range(4 if is_moving else 1):
                column = int(loops.clip(x + is_moving * (corner % 2 - 0.5), 0, side - 1))
                row = int(loops.clip(y + is_moving * (corner // 2 - 0.5), 0, side - 1))
                away = loops.square(column + 0.5 - x + 1j * (row + 0.5 - y))
                if away < nearest and not taken[row, column]:
                    given[k, 0], given[k, 1], nearest = column, row, away
            if given[k, 0] >= 0:
                taken[given[k, 1], given[k, 0]] = True
    return np.asarray(given)


def nearest_sites(sites: loops.RowTable, maps: loops.Index, side: loops.Index) -> Array:
    """Return the nearest of N sites (map, column, row) to each, itself first, and then -1."""
    steps: loops.RowTable = _STEPS
    rim: loops.Index = _REACH_CELLS
    numbers: loops.RowTable = np.full((maps * (side + rim) + rim, side + 2 * rim), -1, np.intp)
    nearest: loops.RowTable = np.full((len(sites), _NEIGHBOURS), -1, np.intp)
    rows: loops.Rows = np.empty(len(sites), np.intp)
    for site in range(len(sites)):
        rows[site] = sites[site, 0] * (side + rim) + sites[site, 2] + rim
        numbers[rows[site], sites[site, 1] + rim] = site
    found: loops.Index
    for site in range(len(sites)):
        found = 0
        for step in range(len(steps)):
            other = numbers[rows[site] + steps[step, 1], sites[site, 1] + rim + steps[step, 0]]
            if other >= 0:
                nearest[site, found], found = other, found + 1
                if found == nearest.shape[1]:
                    break
    return np.asarray(nearest)


def _steps() -> Array:
    """Return the ways to the cells within reach, shortest first."""
    steps = np.mgrid[1 - _REACH_CELLS : _REACH_CELLS, 1 - _REACH_CELLS : _REACH_CELLS]
    squares = np.square(steps).sum(axis=0).ravel()
    order = squares.argsort(kind="stable")
    return steps.reshape(2, -1).T[order[squares[order] < _REACH_CELLS**2]].astype(np.intp)


_STEPS = _steps()
