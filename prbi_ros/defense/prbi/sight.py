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
_KEEN_PLAIN, _KEEN_CLEAR = 0.4, 0.2
"""To a keen look any glimpse counts, and these shares of the points are a plain view.

On the simulator, strict coverage has so much of an empty place over 20 times as often as of a
car that it misses. Of a person, a keen look needs what a usual one needs of a car."""
_AREA_SAMPLES = 32
_NONE_KEEN = np.zeros(1, bool)


class Sight:
    """The fleet's coverage in one frame, corrected by each vehicle's offset."""

    def __init__(self, placed: Placed) -> None:
        views = placed.views
        self.ids, self.ages_s, self.placed = views.ids, placed.ages_s, placed
        self.origins = views.origins * placed.turns + placed.shifts
        turns: loops.Points = placed.turns
        shifts: loops.Points = placed.shifts
        self._to_cells = views.covers.to_cells.copy()
        """As in `Covers`, for the points of the corrected map."""
        to_cells: loops.PointTable = self._to_cells
        for v in range(len(turns)):
            to_cells[v, 0] = to_cells[v, 0] / turns[v]
            to_cells[v, 1] = to_cells[v, 1] - shifts[v] * to_cells[v, 0]

    def plainness(
        self,
        boxes: Boxes,
        centres: loops.PointTable,
        asked: loops.MarkTable,
        keen: loops.Marks = _NONE_KEEN,
    ) -> Array:
        """Return objects x vehicles, from 0 to 1, where 1 is a view of all of it and its surround.

        `centres` has a column for each vehicle, since each looked at its own time, or just one.
        What is not `asked` is 0. That and `keen` have a row for each object, or just one.
        """
        views = self.placed.views
        values: loops.Table = boxes.values
        small: loops.Marks = can_hide(boxes)
        masks: loops.MarkCube = views.covers.masks
        strict: loops.Marks = views.covers.strict
        to_cells: loops.PointTable = self._to_cells
        origins: loops.Points = self.origins
        reach_m: loops.Floats = views.reach_m
        result = np.zeros((len(values), len(origins)))
        plain: loops.Table = result
        ego: complex = views.ego
        for row in range(len(values)):
            axis, half_m = loops.unit(values[row, 6]), loops.diagonal(values, row) / 2
            is_small, is_keen = small[row] != 0, keen[min(row, len(keen) - 1)] != 0
            least_m = _SMALL_SURROUND_M if is_small else 0.0
            length_m, width_m = max(values[row, 3], least_m), max(values[row, 4], least_m)
            for v in range(len(origins)):
                if not asked[min(row, len(asked) - 1), v]:
                    continue
                centre, scale = centres[row, min(v, centres.shape[1] - 1)], to_cells[v, 0]
                distance_m = loops.length(centre - origins[v])
                # Nobody can see the vehicle that carries it, and a decoded view leaves out the ego.
                if not (distance_m > half_m and half_m < loops.length(centre - ego) < reach_m[v]):
                    continue
                cell, length = centre * scale + to_cells[v, 1], axis * scale * length_m
                if is_small and not _at(masks, 2 * v, cell) + is_keen * _at(masks, 2 * v + 1, cell):
                    continue  # it may have returns there that it cannot make out
                width, ray = 1j * axis * scale * width_m, (centre - origins[v]) * scale
                covered = _on_footprint(masks, 2 * v, cell, length, width)
                covered += _on_ray(masks, 2 * v, cell, ray * (1 / distance_m), half_m)
                crossed = 0.0
                if is_keen or not is_small:
                    crossed = _on_footprint(masks, 2 * v + 1, cell, length * _INNER, width * _INNER)
                plain[row, v] = _share(covered, crossed, is_small, strict[v] != 0, is_keen)
        for vehicle, classes in views.covers.classes.items():
            result[:, vehicle] *= np.isin(boxes.classes, classes)
        _blind_beside_own(plain, values, small, centres, self.placed)
        return result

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

    def _covers(self, vehicle: loops.Index, points: Array) -> Array:
        scale, corner = self._to_cells[vehicle]
        masks: loops.MarkCube = self.placed.views.covers.masks
        cells: loops.Points = points * scale + corner
        covered: loops.Floats = np.empty(len(cells))
        for point in range(len(cells)):
            covered[point] = _at(masks, 2 * vehicle, cells[point])
        return np.asarray(covered)


def can_hide(boxes: Boxes) -> Array:
    """Mark the people and the riders whose boxes are as small as such."""
    values: loops.Table = boxes.values
    marks = boxes.are_small()
    small: loops.Marks = marks
    for row in range(len(small)):
        small[row] = small[row] != 0 and loops.diagonal(values, row) < 2 * _SMALL_HALF_M
    return marks


def _share(covered: float, crossed: float, is_small: bool, is_strict: bool, is_keen: bool) -> float:
    """Return the plainness of so many points in covered cells, and so many in clear ones."""
    covered, crossed = covered / _POINTS, crossed / _FOOTPRINT_POINTS
    if is_keen and not is_small:
        return min(max(covered / _KEEN_PLAIN, crossed / _KEEN_CLEAR), 1)
    glimpse, plain = (_STRICT_GLIMPSE, _STRICT_PLAIN) if is_strict else (_GLIMPSE, 1.0)
    if is_small and not is_keen:
        glimpse, plain = _SMALL_GLIMPSE, 1.0
    return min(max((covered - glimpse) / (plain - glimpse), crossed / _STRICT_PLAIN), 1)


def _at(masks: loops.MarkCube, mask: loops.Index, cell: complex) -> float:
    """Return 1 for a point in a marked cell, and 0 for any other."""
    if 0 <= cell.real < masks.shape[2] and 0 <= cell.imag < masks.shape[1]:
        row: loops.Index = int(cell.imag)
        column: loops.Index = int(cell.real)
        return float(masks[mask, row, column] != 0)
    return 0.0


def _on_footprint(
    masks: loops.MarkCube, mask: loops.Index, centre: complex, length: complex, width: complex
) -> float:
    covered = 0.0
    for along in range(-1, 2):
        for across in range(-1, 2):
            covered += _at(masks, mask, centre + length * (along * 0.5) + width * (across * 0.5))
    return covered


def _on_ray(
    masks: loops.MarkCube, mask: loops.Index, centre: complex, metre: complex, half_m: float
) -> float:
    near, far = centre - metre * half_m, centre + metre * half_m
    before = _at(masks, mask, near - metre * 2.5) + _at(masks, mask, near - metre * 0.8)
    return before + _at(masks, mask, far + metre * 0.3) + _at(masks, mask, far + metre * 1.5)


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
