"""How well each vehicle could see each place, by the coverage that it claims."""

from __future__ import annotations

import numpy as np

from prbi_ros.defense.prbi.views import Placed, diagonals
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

_ALONG = np.array([0, 1, 1, -1, -1, 1, -1, 0, 0]) / 2
_ACROSS = np.array([0, 1, -1, 1, -1, 0, 0, 1, -1]) / 2
_RAY_SIDES, _RAY_GAPS_M = np.array([-1, -1, 1, 1]), np.array([-2.5, -0.8, 0.3, 1.5])
"""Points on the line of sight, before and behind the object."""
_GLIMPSE = 0.3
"""Hidden objects often have this share of their points covered, by what hides them."""
_SMALL_SURROUND_M, _SMALL_GLIMPSE = 2.0, 0.7
"""A person or a rider fits in the hidden part of a covered cell, so needs more of a square seen."""
_SMALL_HALF_M = 1.75
"""Half the longest diagonal of such. A larger box cannot hide so, whatever class it claims."""
_FAR_LOSS = 0.3
"""What a denial loses over the outer half of a grid, where misses are four times as common."""
_RESOLUTION_M = 0.65
"""A person or a rider this near another object's outline is often detected as part of it."""
_AREA_SAMPLES = 32
_SILHOUETTE = np.array([-0.8, 0, 0.8])
"""Lines of sight to an object, across the angle that it spans."""


class Sight:
    """The fleet's coverage in one frame, corrected by each vehicle's offset."""

    def __init__(self, placed: Placed) -> None:
        views = placed.views
        self.ids, self.ages_s = views.ids, placed.ages_s
        self._ego, self._reach_m = views.ego, views.reach_m
        self._origins = views.origins * placed.turns + placed.shifts
        self._placed = placed
        self._eyes_m = np.array([claims.map_from_lidar[2, 3] for claims in views.vehicles])
        self._limited = [(i, c) for i, c in enumerate(views.vehicles) if c.classes is not None]
        grids = [claims.coverage.grid for claims in views.vehicles]
        x, y, yaw, cell_m, cells = np.array([(g.x, g.y, g.yaw, g.cell_m, g.cells) for g in grids]).T
        # Each mask gets an uncovered rim, onto which every point outside it is clamped.
        sides = cells.astype(np.intp) + 2
        self._starts = (np.cumsum(sides**2) - sides**2)[:, None]
        self._sides, self._masks = sides[:, None], np.zeros((sides**2).sum(), bool)
        for start, side, claims in zip(self._starts.flat, sides, views.vehicles, strict=True):
            rimmed = self._masks[start : start + side * side].reshape(side, side)
            rimmed[1:-1, 1:-1] = claims.coverage.mask
        self._half_m = cell_m * cells / 2
        scale = np.exp(-1j * yaw) / cell_m
        self._scale = (scale / placed.turns)[:, None]
        corner = sides * (0.5 + 0.5j) - (placed.shifts / placed.turns + x + 1j * y) * scale
        self._corner = corner[:, None]

    def plainness(self, boxes: Boxes, centres: Array) -> Array:
        """Return objects x vehicles, from 0 to 1, where 1 is a view of all of it and its surround.

        `centres` has a column for each vehicle, since each looked at its own time, or just one.
        """
        values, half_m = boxes.values, diagonals(boxes)[:, None] / 2
        small = boxes.are_small() & (half_m[:, 0] < _SMALL_HALF_M)
        sizes_m = np.maximum(values[:, 3:5], _SMALL_SURROUND_M * small[:, None])
        glimpse = np.where(small, _SMALL_GLIMPSE, _GLIMPSE)[:, None]
        footprint = sizes_m[:, :1] * _ALONG + 1j * (sizes_m[:, 1:] * _ACROSS)
        footprint *= np.exp(1j * values[:, 6:7])
        rays = centres - self._origins
        distances = np.abs(rays)
        points = np.empty((*rays.shape, len(_ALONG) + len(_RAY_SIDES)), complex)
        points[..., : len(_ALONG)] = footprint[:, None]
        along_m = half_m * _RAY_SIDES + _RAY_GAPS_M
        points[..., len(_ALONG) :] = (rays / (distances + 1e-9))[..., None] * along_m[:, None]
        points += centres[..., None]
        share = self._covers(points).sum(axis=2) / points.shape[2]
        # Nobody can see the vehicle that carries it, and a decoded view leaves out the ego's.
        from_ego = np.abs(centres - self._ego)
        visible = (distances > half_m) & (from_ego > half_m) & (from_ego < self._reach_m)
        for column, claims in self._limited:
            visible[:, column] &= claims.detects(boxes.classes)
        if small.any():
            visible[small] &= ~self._is_beside_own(centres[small])
        return np.asarray(np.maximum(share - glimpse, 0) * visible / (1 - glimpse))

    def sharpness(self, centres: Array) -> Array:
        """Return objects x vehicles: what is left of a denial, as points thin out with range."""
        reach = np.abs(centres - self._origins) / self._half_m
        return np.asarray(1 - _FAR_LOSS * np.minimum(np.maximum(2 * reach - 1, 0), 1))

    def hidden(self, boxes: Boxes, centres: Array, vehicles: Array) -> Array:
        """Return the share of each object that boxes of its vehicle's own list hide from it.

        All three have a row for each question. Coverage has no height, so it cannot tell this.
        """
        placed, owners = self._placed, self._placed.views.owners
        own, rays = placed.views.boxes.values, placed.centres - self._origins[owners] + 1e-9
        asked = centres - self._origins[vehicles] + 1e-9
        ratios = asked[:, None] / rays
        row, box = ((vehicles[:, None] == owners) & (ratios.real > 1)).nonzero()
        ratios, own, rays = ratios[row, box], own[box], rays[box]
        bearings = _half_angles(boxes.values, boxes.values[:, 6], asked)[row, None] * _SILHOUETTE
        bearings += np.angle(ratios)[:, None]
        behind = np.abs(bearings) < _half_angles(own, placed.yaws[box], rays)[:, None]
        eye_m = self._eyes_m[owners[box]] - own[:, 2] + own[:, 5] / 2
        shadow_m = eye_m + (own[:, 5] - eye_m) * np.abs(ratios)
        shadow_m *= np.abs(asked[row] - rays) > own[:, 4]
        highest_m = np.zeros((len(boxes), len(_SILHOUETTE)))
        np.maximum.at(highest_m, row, shadow_m[:, None] * behind)
        return np.asarray(np.minimum(highest_m / (boxes.values[:, 5:6] + 1e-9), 1).mean(axis=1))

    def new_area_m2(self, vehicle: int, before: Sight | None, watchers: Array) -> float:
        """Estimate the area that a vehicle covers, and that no two `watchers` covered before."""
        ticks = np.linspace(-1, 1, _AREA_SAMPLES) * self._reach_m[vehicle]
        offsets = (ticks + 1j * ticks[:, None]).ravel()
        points = self._ego + offsets[np.abs(offsets) < self._reach_m[vehicle]][:, None, None]
        new = self._covers(points)[:, vehicle, 0]
        if before is not None:
            new &= before._covers(points)[:, watchers, 0].sum(axis=1) < 2
        return float(new.sum() * (ticks[1] - ticks[0]) ** 2)

    def _is_beside_own(self, centres: Array) -> Array:
        """Return places x vehicles: whether a vehicle lists a box that would swallow the place."""
        placed, beside = self._placed, np.zeros((len(centres), len(self.ids)), bool)
        owners, halves_m = placed.views.owners, placed.views.boxes.values[:, 3:5] / 2
        away = np.broadcast_to(centres, beside.shape)[:, owners] - placed.centres
        away *= np.exp(-1j * placed.yaws)
        gaps_m = np.maximum(np.abs(away.real) - halves_m[:, 0], np.abs(away.imag) - halves_m[:, 1])
        row, own = (gaps_m < _RESOLUTION_M).nonzero()
        beside[row, owners[own]] = True
        return beside

    def _covers(self, points: Array) -> Array:
        cells, last = points * self._scale + self._corner, self._sides - 1
        column = np.minimum(np.maximum(cells.real, 0), last).astype(np.intp)
        row = np.minimum(np.maximum(cells.imag, 0), last).astype(np.intp)
        return self._masks.take(row * self._sides + column + self._starts)


def _half_angles(values: Array, yaws: Array, rays: Array) -> Array:
    """Return half the angle that each box spans, seen along its ray."""
    local = rays * np.exp(-1j * yaws)
    across = values[:, 3] * np.abs(local.imag) + values[:, 4] * np.abs(local.real)
    return np.arctan(across / (2 * np.abs(rays) ** 2))
