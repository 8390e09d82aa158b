"""The cells that rays crossed below a car's roof, so that no car can stand there.

That holds behind poles, people and kerbs too, where a person could still hide. This is compiled.
"""

from __future__ import annotations

import math

import numpy as np

from prbi_ros.geometry.grid import halved
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.road_users.pillars import CELL_M, CELLS, PILLARS_PER_CELL, Pillars

_SECTORS, _RINGS_PER_M = 512, 2.0
_LOWEST_M, _HIGHEST_M = 0.2, 1.2
"""A ray between these heights cannot pass a car."""
_SHORT_M = 0.3
"""A ray counts until so far before its return."""


def clear_cells(pillars: Pillars, taken: Array) -> Array:
    """Mark such cells, where they hold no returns and are not `taken`.

    Only whole blocks of four count. Those take few bytes, and cannot lie between two parked cars.
    """
    clear = _under(_low_rays(pillars.returns, pillars.sensor[2]), pillars.sensor)
    column, row = pillars.places.T // PILLARS_PER_CELL
    clear[row, column] = False
    return halved(clear & ~taken & pillars.beyond_own_body()).repeat(2, 0).repeat(2, 1)


def _low_rays(returns: loops.SingleTable, eye_m: float) -> Array:
    """Count the rays at such a height in each sector and ring round the sensor."""
    rings: loops.Index = int(CELLS * CELL_M * _RINGS_PER_M)
    rays: loops.RowTable = np.zeros((_SECTORS, rings + 1), np.intp)
    least_drop_m = max(eye_m - _HIGHEST_M, 0)
    for ray in range(returns.shape[1]):
        drop_m: float = eye_m - float(returns[2, ray])
        if drop_m > least_drop_m:
            x: float = float(returns[0, ray])
            y: float = float(returns[1, ray])
            away_m = math.sqrt(x * x + y * y)
            run = away_m / drop_m
            last_m = min((eye_m - _LOWEST_M) * run, away_m - _SHORT_M)
            first: loops.Index = int(least_drop_m * run * _RINGS_PER_M) + 1
            last: loops.Index = int(last_m * _RINGS_PER_M)
            if first < last <= rings:
                sector = loops.sector(x, y, _SECTORS)
                rays[sector, first] += 1
                rays[sector, last] -= 1
    for sector in range(_SECTORS):
        for ring in range(rings):
            rays[sector, ring + 1] += rays[sector, ring]
    return np.asarray(rays)


def _under(rays: loops.RowTable, sensor: loops.Floats) -> Array:
    """Mark the cells whose middles have such a ray."""
    cells: loops.Index = CELLS
    cell_m: float = CELL_M
    crossed: loops.MarkTable = np.zeros((cells, cells), bool)
    for row in range(cells):
        for column in range(cells):
            x, y = (column + 0.5 - sensor[0]) * cell_m, (row + 0.5 - sensor[1]) * cell_m
            ring: loops.Index = int(math.sqrt(x * x + y * y) * _RINGS_PER_M)
            crossed[row, column] = rays[loops.sector(x, y, _SECTORS), ring] > 0
    return np.asarray(crossed)
