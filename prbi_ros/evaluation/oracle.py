"""The models `labels` and `omniscient`, which stand in for the network to study a defense alone."""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Sequence

import numpy as np

from prbi_ros.defense.base import Frame, Group, Vehicle
from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.sources.base import SourceFrame

_CELL_M = 1.0
_SHADOW_CELLS = 3
_SURVIVING_SHARE = 0.2
_LEAST_FALSE_BOXES = 12
_CAR_SIZE_M = (4.5, 1.9, 1.6)


def oracle_frame(
    kind: str,
    source_frame: SourceFrame,
    ego_id: str,
    range_m: float,
    active_attackers: Collection[str] = (),
    seed: int = 0,
    lists: str = "matching",
) -> Frame:
    """Return a frame whose groups detect labelled cars.

    Under `labels` a group detects the cars that its members' LiDARs hit, and under `omniscient`
    those that any LiDAR hit. A group with an active attacker loses most, and gains false ones.
    Each vehicle lists what it detects alone; `lists` is the attackers' `attack.lists`.
    """
    seen = source_frame.seen_labels()
    if seen is None:
        raise PrbiError(f"the model {kind!r} needs a source with labels")
    sweeps = source_frame.sweeps
    map_from_ego = sweeps[ego_id].map_from_lidar
    assert source_frame.labels is not None
    # Beyond the range too, and those that nobody hit: no sender may call their places empty.
    near = source_frame.labels.around_ego(map_from_ego, 1.5 * range_m + _SHADOW_CELLS)
    cars = Boxes.of(near.values, classes=near.classes)
    in_range = cars.are_around_ego(map_from_ego, range_m)
    sees = {
        v: np.isin(near.ids, seen.ids if kind == "omniscient" else list(sweep.hits))
        for v, sweep in sweeps.items()
    }
    grid = Grid.snapped(map_from_ego[:2, 3], _CELL_M, 2 * math.ceil(range_m / _CELL_M) + 2)

    def detect_one(group: Group) -> Boxes:
        if not group:
            return Boxes.of()
        boxes = cars[np.any([sees[v] for v in group], axis=0) & in_range]
        if group.isdisjoint(active_attackers):
            return boxes
        members = zlib.crc32(" ".join(sorted(group)).encode())
        rng = np.random.default_rng([seed, abs(source_frame.stamp_ns), members])
        return corrupted(boxes, map_from_ego, range_m, rng)

    def detect(groups: Sequence[Group]) -> list[Boxes]:
        return [detect_one(group) for group in groups]

    def listed(v: str) -> Boxes | None:
        if v not in active_attackers or lists == "honest":
            return cars[sees[v]]
        return detect_one(frozenset([v])) if lists == "matching" else None

    vehicles = {
        v: Vehicle(sweep.map_from_lidar, _coverage(grid, cars.xy, sees[v]), boxes=listed(v))
        for v, sweep in sweeps.items()
    }
    return Frame(source_frame.stamp_ns * 1e-9, ego_id, map_from_ego, range_m, vehicles, detect)


def corrupted(boxes: Boxes, map_from_ego: Array, range_m: float, rng: np.random.Generator) -> Boxes:
    """Imitate an untargeted attack: a fifth of the cars survive, among many false ones."""
    kept = boxes[rng.random(len(boxes)) < _SURVIVING_SHARE]
    count = max(2 * len(boxes), _LEAST_FALSE_BOXES)
    return Boxes.join([kept, false_boxes(count, map_from_ego, range_m, rng)])


def false_boxes(count: int, map_from_ego: Array, range_m: float, rng: np.random.Generator) -> Boxes:
    """Scatter cars evenly over the ego's range."""
    spot = range_m * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    values = np.zeros((count, 7))
    values[:, :2] = np.column_stack([spot.real, spot.imag]) + map_from_ego[:2, 3]
    values[:, 3:6] = _CAR_SIZE_M
    values[:, 6] = rng.uniform(-np.pi, np.pi, count)
    return Boxes.of(values, rng.uniform(0.5, 1.0, count))


def _coverage(grid: Grid, cars_xy: Array, seen: Array) -> Coverage:
    """Cover the whole grid, but for a shadow on each car that this LiDAR missed."""
    mask = np.ones((grid.cells, grid.cells), bool)
    cells = np.floor(grid.to_cells(cars_xy)).astype(int)
    seen = seen[inside := ((cells >= 0) & (cells < grid.cells)).all(axis=1)]
    cells = cells[inside]
    for column, row in cells[~seen]:
        rows = slice(max(row - _SHADOW_CELLS, 0), row + _SHADOW_CELLS + 1)
        mask[rows, max(column - _SHADOW_CELLS, 0) : column + _SHADOW_CELLS + 1] = False
    mask[cells[seen, 1], cells[seen, 0]] = True
    return Coverage(grid, mask)
