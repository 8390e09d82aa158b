"""How well each vehicle could see each place, by the coverage that it claims."""

from __future__ import annotations

import numpy as np

from prbi_ros.defense.prbi.views import Placed
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

_POINTS, _FOOTPRINT_POINTS = 13, 9
"""Nine on an object's footprint, and two each before and behind it on the line of sight."""
_GLIMPSE = 0.3
"""Hidden objects often have this share of their points covered, by what hides them."""
_STRICT_GLIMPSE, _STRICT_PLAIN = 0.25, 0.75
"""Strict coverage seldom reaches a hidden object at all, so the second share is a plain view."""
_INNER = 0.6
"""Clear cells count on so much of an object's length and width. Rays do pass beside a real one."""
_SMALL_SURROUND_M, _SMALL_GLIMPSE = 2.0, 0.7
"""A person or a rider fits in the hidden part of a covered cell, so needs more of a square seen."""
_SMALL_HALF_M = 1.75
"""Half the longest diagonal of such. A larger box cannot hide so, whatever class it claims."""
_RESOLUTION_M = 0.65
"""A person or a rider this near another object's outline is often detected as part of it."""
_AREA_SAMPLES = 32
_NOWHERE = np.zeros((0, 0), bool)


class Sight:
    """The fleet's coverage in one frame, corrected by each vehicle's offset."""

    def __init__(self, placed: Placed) -> None:
        views, grids = placed.views, [claims.coverage.grid for claims in placed.views.vehicles]
        self.ids, self.ages_s, self.placed = views.ids, placed.ages_s, placed
        self.origins = views.origins * placed.turns + placed.shifts
        self._masks = [claims.coverage.mask for claims in views.vehicles]
        cleared = [claims.coverage.clear for claims in views.vehicles]
        self._clear = [_NOWHERE if mask is None else mask for mask in cleared]
        turns: loops.Points = placed.turns
        shifts: loops.Points = placed.shifts
        to_cells: loops.PointTable = np.empty((len(grids), 2), complex)
        for v in range(len(turns)):
            scale = loops.unit(-grids[v].yaw) / float(grids[v].cell_m)
            centre: complex = complex(grids[v].x, grids[v].y)
            middle: complex = grids[v].cells * (0.5 + 0.5j)
            to_cells[v, 0] = scale / turns[v]
            to_cells[v, 1] = middle - (shifts[v] / turns[v] + centre) * scale
        self._to_cells = np.asarray(to_cells)
        """A point p of the map lies at p * first + second, in cells from the mask's corner."""

    def plainness(self, boxes: Boxes, centres: loops.PointTable, asked: loops.MarkTable) -> Array:
        """Return objects x vehicles, from 0 to 1, where 1 is a view of all of it and its surround.

        `centres` has a column for each vehicle, since each looked at its own time, or just one.
        What is not `asked` is 0. It has a row for each object, or just one.
        """
        views = self.placed.views
        values: loops.Table = boxes.values
        small: loops.Marks = can_hide(boxes)
        headings: loops.Points = np.empty(len(values), complex)
        for row in range(len(values)):
            headings[row] = loops.unit(values[row, 6])
        to_cells: loops.PointTable = self._to_cells
        origins: loops.Points = self.origins
        reach_m: loops.Floats = views.reach_m
        plain: loops.Table = np.zeros((len(values), len(origins)))
        ego: complex = views.ego
        for v in range(len(origins)):
            mask: loops.MarkTable = self._masks[v]
            clear: loops.MarkTable = self._clear[v]
            is_strict = views.vehicles[v].covers_strictly
            usual_glimpse: float = _STRICT_GLIMPSE if is_strict else _GLIMPSE
            usual_plain: float = _STRICT_PLAIN if is_strict else 1
            for row in range(len(values)):
                if not asked[min(row, len(asked) - 1), v]:
                    continue
                centre, scale = centres[row, min(v, centres.shape[1] - 1)], to_cells[v, 0]
                half_m = loops.diagonal(values, row) / 2
                distance_m = loops.length(centre - origins[v])
                # Nobody can see the vehicle that carries it, and a decoded view leaves out the ego.
                if distance_m > half_m and half_m < loops.length(centre - ego) < reach_m[v]:
                    is_small = small[row] != 0
                    least_m = _SMALL_SURROUND_M if is_small else 0.0
                    glimpse = _SMALL_GLIMPSE if is_small else usual_glimpse
                    span = (1 if is_small else usual_plain) - glimpse
                    length_m, width_m = max(values[row, 3], least_m), max(values[row, 4], least_m)
                    cell, heading = centre * scale + to_cells[v, 1], headings[row] * scale
                    ray = (centre - origins[v]) * scale * (1 / distance_m)
                    covered = _on_footprint(mask, cell, heading * length_m, 1j * heading * width_m)
                    covered += _on_ray(mask, cell, ray, half_m)
                    share = (covered / _POINTS - glimpse) / span
                    if is_small:
                        share *= _at(mask, cell)  # or it has returns there that it cannot make out
                    elif len(clear):
                        inner = heading * _INNER
                        crossed = _on_footprint(clear, cell, inner * length_m, 1j * inner * width_m)
                        share = max(share, crossed / _FOOTPRINT_POINTS / _STRICT_PLAIN)
                    plain[row, v] = loops.clip(share, 0, 1)
            if views.vehicles[v].classes is not None:
                np.asarray(plain)[:, v] *= views.vehicles[v].detects(boxes.classes)
        if np.count_nonzero(np.asarray(small)):
            _blind_beside_own(plain, values, small, centres, self.placed)
        return np.asarray(plain)

    def new_area_m2(self, vehicle: int, before: Sight | None, watchers: Array) -> float:
        """Estimate the area that a vehicle covers, and that no two `watchers` covered before."""
        views = self.placed.views
        ticks = np.linspace(-1, 1, _AREA_SAMPLES) * views.reach_m[vehicle]
        offsets = (ticks + 1j * ticks[:, None]).ravel()
        points = views.ego + offsets[np.abs(offsets) < views.reach_m[vehicle]]
        new = self._covers(vehicle, points)
        if before is not None:
            watching = [before._covers(v, points) for v in watchers.nonzero()[0].tolist()]
            new *= np.sum(watching, axis=0) < 2
        return float(new.sum() * (ticks[1] - ticks[0]) ** 2)

    def _covers(self, vehicle: int, points: Array) -> Array:
        scale, corner = self._to_cells[vehicle]
        mask: loops.MarkTable = self._masks[vehicle]
        cells: loops.Points = points * scale + corner
        covered: loops.Floats = np.empty(len(cells))
        for point in range(len(cells)):
            covered[point] = _at(mask, cells[point])
        return np.asarray(covered)


def can_hide(boxes: Boxes) -> Array:
    """Mark the people and the riders whose boxes are as small as such."""
    values: loops.Table = boxes.values
    marks = boxes.are_small()
    small: loops.Marks = marks
    for row in range(len(small)):
        small[row] = small[row] != 0 and loops.diagonal(values, row) < 2 * _SMALL_HALF_M
    return marks


def _at(mask: loops.MarkTable, cell: complex) -> float:
    """Return 1 for a point in a covered cell, and 0 for any other."""
    if 0 <= cell.real < mask.shape[1] and 0 <= cell.imag < mask.shape[0]:
        row: loops.Index = int(cell.imag)
        column: loops.Index = int(cell.real)
        return 1.0 if mask[row, column] else 0.0
    return 0.0


def _on_footprint(mask: loops.MarkTable, centre: complex, length: complex, width: complex) -> float:
    covered = 0.0
    for along in range(-1, 2):
        for across in range(-1, 2):
            covered += _at(mask, centre + length * (along * 0.5) + width * (across * 0.5))
    return covered


def _on_ray(mask: loops.MarkTable, centre: complex, metre: complex, half_m: float) -> float:
    near, far = centre - metre * half_m, centre + metre * half_m
    before = _at(mask, near - metre * 2.5) + _at(mask, near - metre * 0.8)
    return before + _at(mask, far + metre * 0.3) + _at(mask, far + metre * 1.5)


def _blind_beside_own(
    plain: loops.Table,
    values: loops.Table,
    small: loops.Marks,
    centres: loops.PointTable,
    placed: Placed,
) -> None:
    """Take back each view of a person or a rider whom one of the viewer's boxes would swallow."""
    own: loops.Table = placed.views.boxes.values
    places: loops.Points = placed.centres
    yaws: loops.Floats = placed.yaws
    diagonals_m: loops.Floats = placed.views.diagonals_m
    starts: loops.Rows = placed.views.starts
    for row in range(len(values)):
        if small[row]:
            for vehicle in range(plain.shape[1]):
                if plain[row, vehicle] == 0:
                    continue
                centre = centres[row, min(vehicle, centres.shape[1] - 1)]
                for box in range(starts[vehicle], starts[vehicle + 1]):
                    away = centre - places[box]
                    if loops.square(away) > (diagonals_m[box] / 2 + 2 * _RESOLUTION_M) ** 2:
                        continue
                    local = away * loops.unit(-yaws[box])
                    gap_m = max(
                        abs(local.real) - own[box, 3] / 2, abs(local.imag) - own[box, 4] / 2
                    )
                    if gap_m < _RESOLUTION_M:
                        plain[row, vehicle] = 0
