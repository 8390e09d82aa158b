"""Moves a sender's features to where a defense found that they belong. This is compiled."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import cast

import numpy as np

from prbi_ros.defense.base import Repair
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.packet import FeatureMap
from prbi_ros.perception.resample import resampled

_HALO_M = 1.0
"""An object's features reach this far beyond its outline."""


def warped(features: FeatureMap, repair: Repair, model: PerceptionModel) -> FeatureMap:
    """Resample bilinearly, on the sender's own grid, so that it works for any model.

    Each moving object takes its patch along. The place that it left is no longer covered.
    """
    grid, given = features.coverage.grid, features.as_cells()
    # A dense model fuses the cells that are not covered too, so it keeps them.
    moved, mask = resampled(given, features.coverage.mask, _sources(grid, repair), model.spec.dense)
    return replace(features, values=cast("Array", moved), coverage=Coverage(grid, mask))


def _sources(grid: Grid, repair: Repair) -> Array:
    """Return where each cell's features come from, in cells from the corner, or NaN if vacated."""
    side: loops.Index = grid.cells
    cell_m: float = grid.cell_m
    middle: complex = side * (0.5 + 0.5j)
    centre: complex = complex(grid.x, grid.y)
    scale: complex = loops.unit(-grid.yaw) / cell_m
    back: complex = 1 / repair.turn
    origin: complex = ((centre - repair.shift) * back - centre) * scale + middle - middle * back
    ticks = np.arange(side) + 0.5
    sources: loops.PointTable = np.add.outer(1j * ticks * back + origin, ticks * back)

    moved = repair.moved
    places: loops.Points = (moved.centres() - centre) * scale + middle
    steps: loops.Points = moved.velocities @ (1, 1j) * (repair.age_s * scale)
    headings: loops.Points = np.exp(-1j * (moved.values[:, 6] - grid.yaw))
    halves: loops.Table = (moved.values[:, 3:5] / 2 + _HALO_M) / cell_m
    nowhere: complex = np.nan
    for arrived in range(2):  # first the places that were left, which others may have taken
        for k in range(len(places)):
            place = places[k] if arrived else places[k] - steps[k]
            reach = halves[k, 0] + halves[k, 1]
            if not math.isfinite(place.real + place.imag + reach):
                continue
            for row in range(_cell(place.imag - reach, side), _cell(place.imag + reach + 1, side)):
                left = _cell(place.real - reach, side)
                for column in range(left, _cell(place.real + reach + 1, side)):
                    cell: complex = column + 0.5 + 1j * (row + 0.5)
                    local = (cell - place) * headings[k]
                    if abs(local.real) < halves[k, 0] and abs(local.imag) < halves[k, 1]:
                        came = (cell - steps[k]) * back + origin
                        sources[row, column] = came if arrived else nowhere
    return np.asarray(sources)


def _cell(at: float, side: loops.Index) -> loops.Index:
    return int(loops.clip(at, 0, side))
