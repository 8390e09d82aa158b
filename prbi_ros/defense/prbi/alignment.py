"""How well the boxes of different vehicles would come together, under offsets of their poses.

An offset is x, y, yaw and clock.
"""

from __future__ import annotations

import numpy as np

from prbi_ros.defense.prbi import views
from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_OUTLIER_SIGMAS = 2.5


def fits(
    gaps: loops.PointTable,
    velocities: loops.Points,
    weights: loops.Floats,
    shifts: loops.Points,
    clocks: loops.Floats,
    kernel_m: float,
) -> Array:
    """Count the boxes that each shift and clock puts on a landmark. `gaps` is boxes x landmarks."""
    most_m: float = np.abs(shifts).max() + kernel_m
    most_s: float = np.abs(clocks).max()
    best: loops.Table = np.zeros((len(gaps), len(shifts)))
    for box in range(len(gaps)):
        for mark in range(len(weights)):
            gap, velocity = gaps[box, mark], velocities[mark]
            if loops.length(gap) < most_m + loops.length(velocity) * most_s:
                for move in range(len(shifts)):
                    left = loops.square(gap + velocity * clocks[move] - shifts[move])
                    if left < kernel_m**2:
                        fit = (1 - left / kernel_m**2) * weights[mark]
                        best[box, move] = max(best[box, move], fit)
    return np.asarray(best).sum(axis=0)


def normal_equations(
    placed: Placed,
    table: loops.RowTable,
    weights: loops.Floats,
    velocities: loops.Points,
    vague: loops.Floats,
    offset_variances: loops.Floats,
) -> tuple[Array, Array]:
    """Return the information and the gradient of all offsets, from objects x vehicles of boxes.

    Each vehicle has a weight, and each box its object's velocity and the variance of that. A box
    that no offset explains, such as a lie, loses its weight as under a Cauchy law.
    """
    vehicles = table.shape[1]
    centres: loops.Points = placed.centres
    origins: loops.Points = placed.views.origins
    variances: loops.Floats = placed.views.variances
    ages_s: loops.Floats = placed.ages_s
    ego: complex = placed.views.ego
    places: loops.Points = np.empty(vehicles, complex)
    slopes: loops.PointTable = np.empty((vehicles, 4), complex)
    says: loops.Floats = np.empty(vehicles)
    information: loops.Table = np.zeros((4 * vehicles, 4 * vehicles))
    gradient: loops.Floats = np.zeros(4 * vehicles)
    for row in range(len(table)):
        for v in range(vehicles):
            box, says[v] = table[row, v], 0
            if box >= 0:
                # Map coordinates can be as large as UTM.
                places[v] = centres[box] + velocities[box] * ages_s[v] - ego
                slopes[v, 0], slopes[v, 1] = 1, 1j
                slopes[v, 2], slopes[v, 3] = 1j * (centres[box] - origins[v]), -velocities[box]
        for v in range(vehicles):
            box = table[row, v]
            other = _nearest(table, row, places, v) if box >= 0 else -1
            if other >= 0:
                variance = variances[box] + views.LASTING_VARIANCE + vague[box] * ages_s[v] ** 2
                loose = 2 * variance + offset_variances[v] + offset_variances[other]
                outlying = loops.square(places[other] - places[v]) / (loose * _OUTLIER_SIGMAS**2)
                says[v] = weights[v] / variance / (1 + outlying) ** 2
        _add_object(information, gradient, places, slopes, says)
    return np.asarray(information), np.asarray(gradient)


def _nearest(
    table: loops.RowTable, row: loops.Index, places: loops.Points, vehicle: loops.Index
) -> loops.Index:
    """Return the other witness of an object whose box lies nearest to this vehicle's, or -1."""
    nearest: loops.Index = -1
    least: float = 0
    for v in range(len(places)):
        if v != vehicle and table[row, v] >= 0:
            gap = loops.square(places[v] - places[vehicle])
            if nearest < 0 or gap < least:
                nearest, least = v, gap
    return nearest


def _add_object(
    information: loops.Table,
    gradient: loops.Floats,
    places: loops.Points,
    slopes: loops.PointTable,
    says: loops.Floats,
) -> None:
    """Add one object's boxes. Its true place is unknown, so their mean is taken out."""
    total: float = 0
    moment: complex = 0
    for v in range(len(says)):
        if says[v]:
            total, moment = total + says[v], moment + says[v] * places[v]
    for v in range(len(says)):
        if not says[v]:
            continue
        for i in range(4):
            slope = says[v] * slopes[v, i].conjugate()
            gradient[4 * v + i] += (slope * (places[v] - moment / total)).real
            for w in range(len(says)):
                if says[w]:
                    share = (1.0 if v == w else 0.0) - says[w] / total
                    for j in range(4):
                        information[4 * v + i, 4 * w + j] += share * (slope * slopes[w, j]).real
