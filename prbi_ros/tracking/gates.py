"""What it costs to pair a box with a track, and the cheapest pairing."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

GATE_SIGMAS = 3.0
WIDEST_GATE_M = 6.0
"""In a wider gate, a neighbour is as likely as the object itself."""
_LANE_M = 2.5
"""A box farther than this to a track's side is more likely the traffic of the next lane."""


def gate_m(variance: float, slack_m: float) -> float:
    """Return how far a box may lie from its track, on an axis with this variance."""
    return min(GATE_SIGMAS * math.sqrt(variance) + slack_m, WIDEST_GATE_M)


def side_gate_m(variance: float, slack_m: float) -> float:
    """Return the same across a track."""
    return min(gate_m(variance, slack_m), _LANE_M)


def match_cost(gap: complex, along_m: float, across_m: float) -> float:
    """Return the cost of a gap in a track's own axes: below 0 within these gates, and else 0."""
    square = (gap.real / along_m) ** 2 + (gap.imag / across_m) ** 2
    if square < 1:
        # The logarithm gives a box to a well-known track before a vague one.
        vagueness = math.log(along_m * across_m / WIDEST_GATE_M**2)
        return GATE_SIGMAS**2 / 2 * (square - 1) + vagueness
    return 0.0


def assigned(costs: loops.Table) -> Array:
    """Return each row's column in the cheapest pairing, or -1. Only a cost below 0 is a pair."""
    found: loops.Rows = np.empty(len(costs), np.intp)
    claims: loops.Rows = np.zeros(costs.shape[1], np.intp)
    choices: loops.Rows = np.zeros(len(costs), np.intp)
    suitors: loops.Rows = np.zeros(len(claims), np.intp)
    is_contested = False
    for row in range(len(costs)):
        found[row] = -1
        least: float = 0
        for column in range(len(claims)):
            if costs[row, column] < 0:
                choices[row], suitors[column] = choices[row] + 1, suitors[column] + 1
                if costs[row, column] < least:
                    found[row], least = column, costs[row, column]
        if found[row] >= 0:
            claims[found[row]] += 1
            is_contested = is_contested or claims[found[row]] > 1
    if is_contested:  # else each row has its own best, and no pairing is cheaper
        for row in range(len(costs)):
            if choices[row] == 1 and suitors[found[row]] == 1:  # these two have only each other
                choices[row] = suitors[found[row]] = 0
        _pair(costs, np.asarray(choices).nonzero()[0], np.asarray(suitors).nonzero()[0], found)
    return np.asarray(found)


def _pair(costs: loops.Table, rows: loops.Rows, columns: loops.Rows, found: loops.Rows) -> None:
    """Pair some rows with some columns afresh, by Hungarian matching."""
    part: loops.Table = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        found[rows[i]] = -1
        for j in range(len(columns)):
            part[i, j] = costs[rows[i], columns[j]]
    pairing = linear_sum_assignment(np.asarray(part))
    first: loops.Rows = pairing[0]
    second: loops.Rows = pairing[1]
    for pair in range(len(first)):
        if part[first[pair], second[pair]] < 0:
            found[rows[first[pair]]] = columns[second[pair]]
