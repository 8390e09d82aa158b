"""The cells that rays crossed below a car's roof, so that no car can stand there.

That holds behind posts, rails and people too, where a person could still hide. This is compiled.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from prbi_ros.geometry.grid import halved
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.road_users.pillars import CELL_M, CELLS, Pillars

_SECTORS, _RINGS_PER_M = 512, 2.0
_RINGS = int(0.75 * CELLS * CELL_M * _RINGS_PER_M)
"""They reach past the grid's corners, and a byte holds their numbers."""
_LOWEST_M, _HIGHEST_M = 0.2, 1.2
"""A ray between these heights cannot pass through a car."""
_SHORT_M = 0.3
"""A ray counts until so far before its return."""
_LEVEL_M, _SUNK_M = 0.08, 0.3
"""A return within the first of the fitted ground bears it out. One under the second refutes it."""
_BORNE_OUT, _REFUTED = 5, 13
"""The side of the square of blocks for which such a return speaks."""


def clear_cells(pillars: Pillars, taken: Array) -> Array:
    """Mark such cells, where they hold no returns and are not `taken`.

    Only whole blocks of four count. Those take few bytes, and cannot lie between two parked cars.
    """
    empty = pillars.empty_cells()
    crossed = _under(_low_rays(pillars.returns, pillars.sensor[2]), pillars.sensor)
    clear = halved(crossed & empty & ~taken & pillars.beyond_own_body())
    clear &= _has_known_ground(pillars.returns, pillars.sensor, halved(empty))
    return clear.repeat(2, 0).repeat(2, 1)


def _has_known_ground(returns: loops.SingleTable, sensor: loops.Floats, empty: Array) -> Array:
    """Mark the blocks in which a ray's height can be trusted.

    Beyond a crest the fitted ground runs on over the roofs of cars, and rays above those seem low.
    """
    marks = np.zeros((2, *empty.shape), bool)
    level: loops.MarkTable = marks[0]
    sunk: loops.MarkTable = marks[1]
    cell_m: float = CELL_M
    for ray in range(returns.shape[1]):
        height_m: float = float(returns[2, ray])
        column: loops.Index = int((float(returns[0, ray]) / cell_m + sensor[0]) / 2)
        row: loops.Index = int((float(returns[1, ray]) / cell_m + sensor[1]) / 2)
        level[row, column] |= -_LEVEL_M < height_m < _LEVEL_M
        sunk[row, column] |= height_m < -_SUNK_M
    borne_out = ndimage.maximum_filter(marks[0] & empty, _BORNE_OUT)
    return np.asarray(borne_out & ~ndimage.maximum_filter(marks[1], _REFUTED))


def _low_rays(returns: loops.SingleTable, eye_m: float) -> Array:
    """Return rings x sectors: the ring up to which the rays that are low by now stay so."""
    ends: loops.MarkTable = np.zeros((_RINGS, _SECTORS), np.uint8)
    least_drop_m = max(eye_m - _HIGHEST_M, 0)
    for ray in range(returns.shape[1]):
        drop_m: float = eye_m - float(returns[2, ray])
        if drop_m > least_drop_m:
            x: float = float(returns[0, ray])
            y: float = float(returns[1, ray])
            away_m = math.sqrt(x * x + y * y)
            run = away_m / drop_m
            first: loops.Index = int(least_drop_m * run * _RINGS_PER_M + 1)
            last_m = min((eye_m - _LOWEST_M) * run, away_m - _SHORT_M)
            last: loops.Index = int(last_m * _RINGS_PER_M)
            if first < last:
                sector = loops.sector(x, y, _SECTORS)
                ends[first, sector] = max(ends[first, sector], last)
    for ring in range(1, len(ends)):  # several times quicker than np.maximum.accumulate
        for sector in range(_SECTORS):
            ends[ring, sector] = max(ends[ring, sector], ends[ring - 1, sector])
    return np.asarray(ends)


def _under(ends: loops.MarkTable, sensor: loops.Floats) -> Array:
    """Mark the cells whose middles have such a ray."""
    cells: loops.Index = CELLS
    cell_m: float = CELL_M
    crossed: loops.MarkTable = np.zeros((cells, cells), bool)
    for row in range(cells):
        for column in range(cells):
            x, y = (column + 0.5 - sensor[0]) * cell_m, (row + 0.5 - sensor[1]) * cell_m
            ring: loops.Index = int(math.sqrt(x * x + y * y) * _RINGS_PER_M)
            crossed[row, column] = ends[ring, loops.sector(x, y, _SECTORS)] > ring
    return np.asarray(crossed)
