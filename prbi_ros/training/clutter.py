"""Shapeless things added to simulated frames. Real streets are full of them, and none is a car."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.network import CELL_M, CELLS
from prbi_ros.perception.voxels import VOXELS_PER_CELL
from prbi_ros.training.examples import Example, Sender

_MOST_THINGS = 90
_CLEAR_OF_CARS_M = 0.6
_REACH_M = 14.0
_SEEN_SHARE = 0.6
_SIDE = CELLS * VOXELS_PER_CELL
_ROAD_BIT = 1


def add_clutter(example: Example, rng: np.random.Generator) -> Example:
    """Scatter scraps of wall, hedge and foliage among an example's voxels, in place."""
    centres = (np.array([sender.corner for sender in example.senders]) + CELLS / 2) * CELL_M
    for _ in range(rng.integers(_MOST_THINGS)):
        place = centres[rng.integers(len(centres))] + rng.uniform(-0.5, 0.5, 2) * CELLS * CELL_M
        points, slabs = _thing(rng)
        points += complex(*place)
        cars = example.labels.values[np.hypot(*(example.labels.xy - place).T) < _REACH_M]
        local = (points[:, None] - cars[:, 0] - 1j * cars[:, 1]) * np.exp(-1j * cars[:, 6])
        outside = np.maximum(abs(local.real) - cars[:, 3] / 2, abs(local.imag) - cars[:, 4] / 2)
        if (outside > _CLEAR_OF_CARS_M).all():
            for sender in example.senders:
                seen = rng.random(len(points)) < rng.uniform(0.2, 1)
                if rng.random() < _SEEN_SHARE:
                    _draw(sender, points[seen], slabs[seen], hides_road=rng.random() < 0.6)
    for sender, centre in zip(example.senders, centres, strict=True):
        count = rng.choice((0, 0, 10, 40))  # returns from the vehicle's own bonnet and mirrors
        points = complex(*centre) + rng.uniform(1.2, 2.6, count) * _directions(rng, count)
        _draw(sender, points, rng.integers(2, 6, count), hides_road=False)
    return example


def _thing(rng: np.random.Generator) -> tuple[Array, Array]:
    """Return points x + iy along a bent line, and the slab of each."""
    length, blur = rng.uniform(0.3, rng.choice((2, 5, 10))), rng.choice((0.04, 0.15, 0.3, 0.6))
    low = rng.choice((1, 1, 1, 2, 3, 4, 5, 6))
    high = rng.integers(low, 8)
    count = int((length + 4 * blur) * (high - low + 1) * rng.uniform(1, 8)) + 2
    along = rng.uniform(-length, length, count) / 2 + rng.uniform(-0.3, 0.3) * length
    bend = rng.choice((0, 0, np.pi / 2, rng.uniform(-2, 2)))
    points = along * np.exp(1j * (bend * (along > 0) + rng.normal(0, 0.05) * along))
    points += blur * rng.standard_normal(count) * _directions(rng, count)
    return points * _directions(rng, 1), rng.integers(low, high + 1, count)


def _directions(rng: np.random.Generator, count: int) -> Array:
    return np.exp(2j * np.pi * rng.random(count))


def _draw(sender: Sender, points: Array, slabs: Array, hides_road: bool) -> None:
    voxel = (points / CELL_M - complex(*sender.corner)) * VOXELS_PER_CELL
    column, row = np.floor(voxel.real).astype(int), np.floor(voxel.imag).astype(int)
    inside = (np.minimum(column, row) >= 0) & (np.maximum(column, row) < _SIDE)
    if not inside.any():
        return
    column, row, slabs = column[inside], row[inside], slabs[inside]
    np.bitwise_or.at(sender.slabs, (row, column), (1 << slabs).astype(np.uint8))
    cells = np.zeros((CELLS, CELLS), bool)
    cells[row // VOXELS_PER_CELL, column // VOXELS_PER_CELL] = True
    cells = ndimage.maximum_filter(cells, 5)
    if hides_road:
        by_cell = sender.slabs.reshape(CELLS, VOXELS_PER_CELL, CELLS, VOXELS_PER_CELL)
        by_cell.swapaxes(1, 2)[cells] &= np.uint8(255 - _ROAD_BIT)
    middle = slice(CELLS // 2 - 2, CELLS // 2 + 2)
    cells[middle, middle] = False  # a sender never covers its own car
    sender.mask |= cells
