"""Voxelised frames, with the object that each cell is part of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, rotate_xy
from prbi_ros.perception.relief import Relief
from prbi_ros.perception.road_users.pillars import (
    CELL_M,
    CELLS,
    PILLARS_PER_CELL,
    SIDE,
    SLAB_EDGES_M,
    VOXELS_PER_PILLAR,
    Pillars,
    pillars_of,
)
from prbi_ros.sources.base import SourceFrame
from prbi_ros.training.examples import mirrored, mirrored_boxes

NO_OWNER = -1
_MARGIN_M = 0.15
_NEAREST_BOXES = 4
_SMALL_WIDTH_M = 1.2
_STEP_PILLARS = 800
"""A sweep costs as much as so many pillars besides its own."""
_FINE = PILLARS_PER_CELL * VOXELS_PER_PILLAR


@dataclass(frozen=True, eq=False)
class Sighting:
    """One sweep of an example."""

    pillars: Pillars
    sees: Array
    """For each of the example's labels, whether this sweep hit it."""
    owned: Array
    """K x 3: the column and row of each cell that holds part of a label, and that label's index."""

    @property
    def corner(self) -> Array:
        """The map position of the grid's first corner."""
        return self.pillars.grid.to_map(np.zeros(2))


@dataclass(frozen=True, eq=False)
class Example:
    """One labelled frame."""

    sightings: list[Sighting]
    labels: Boxes

    def labels_on(self, sighting: Sighting) -> Boxes:
        """Return the labels in the frame of one sweep's grid."""
        values = self.labels.values.copy()
        values[:, :2] -= sighting.corner
        return replace(self.labels, values=values)

    @classmethod
    def of(cls, frame: SourceFrame) -> Example:
        """Voxelise a frame."""
        cars, sightings = frame.seen_labels(), []
        labels = Boxes.join([cars or Boxes.of(), frame.seen_others()])
        for sweep in frame.sweeps.values():
            if cars is None or sweep.points is None:
                raise PrbiError("training needs a source with both clouds and labels")
            pillars = pillars_of(sweep.points, sweep.map_from_lidar)
            sees = np.isin(labels.ids, list(sweep.hits))
            sightings.append(Sighting(pillars, sees, _owned(pillars, labels, np.flatnonzero(sees))))
        return cls(sightings, labels)

    def without_returns(self) -> Example:
        """Leave out the points and their relief, which take most of the memory and are not read."""
        none, level = np.empty((3, 0), np.float32), Relief(np.zeros((1, 1)))
        bare = [
            replace(each, pillars=replace(each.pillars, returns=none, relief=level))
            for each in self.sightings
        ]
        return replace(self, sightings=bare)


def _owned(pillars: Pillars, labels: Boxes, hit: Array) -> Array:
    """Give each cell to the label that holds most of its voxels. Small labels count for more."""
    if not len(hit):
        return np.zeros((0, 3), np.int16)
    slabs = pillars.voxels.view(">u2")[..., 0] & 0x3FFF  # not the two lowest
    pillar, row, column = np.nonzero(slabs)
    lowest_m = np.array(SLAB_EDGES_M)[15 - np.log2(slabs[pillar, row, column]).astype(int)]
    fine = pillars.places[pillar] * VOXELS_PER_PILLAR + np.column_stack([column, row])
    xy, boxes = pillars.grid.to_map((fine + 0.5) / _FINE), labels.values[hit]
    # A long vehicle's end is nearer to other centres than to its own, so it gets several.
    counts = np.ceil(boxes[:, 3] / 2.5).astype(int)
    of = np.repeat(np.arange(len(boxes)), counts)
    share = (np.arange(len(of)) - (np.cumsum(counts) - counts)[of] + 0.5) / counts[of] - 0.5
    axes = np.column_stack([np.cos(boxes[:, 6]), np.sin(boxes[:, 6])]) * boxes[:, 3:4]
    tree = KDTree(boxes[of, :2] + share[:, None] * axes[of])
    away, nearest = tree.query(xy, _NEAREST_BOXES, distance_upper_bound=2.2)
    voxel, rank = np.nonzero(np.isfinite(away))
    box = of[nearest[voxel, rank]]
    local = np.abs(rotate_xy(xy[voxel] - boxes[box, :2], -boxes[box, 6]))
    inside = (local < boxes[box, 3:5] / 2 + _MARGIN_M).all(axis=1)
    inside &= lowest_m[voxel] < boxes[box, 5] + 2 * _MARGIN_M
    cell = (fine // _FINE @ (1, CELLS))[voxel]
    pairs, votes = np.unique((cell * len(boxes) + box)[inside], return_counts=True)
    cell, box = np.divmod(pairs, len(boxes))
    order = np.argsort(-votes / boxes[box, 3], kind="stable")
    best = order[np.unique(cell[order], return_index=True)[1]]
    return np.column_stack([cell[best] % CELLS, cell[best] // CELLS, hit[box[best]]]).astype("i2")


def draw_sweeps(
    examples: Sequence[Example], size: int, rng: np.random.Generator
) -> tuple[list[Pillars], Array, Boxes]:
    """Draw mirrored sweeps. Return them, each cell's owner, and the owners in their grids."""
    sweeps, boxes = [], list[Boxes]()
    owners = np.full((size, CELLS, CELLS), NO_OWNER, np.int32)
    for number in range(size):
        example, sighting = max((_drawn(examples, rng) for _ in range(2)), key=_worth)
        symmetry, (column, row, label) = int(rng.integers(8)), sighting.owned.T
        owners[number, row, column] = label + sum(map(len, boxes))
        owners[number] = mirrored(owners[number], symmetry).copy()
        sweeps.append(_mirrored(sighting.pillars, symmetry))
        values = mirrored_boxes(example.labels_on(sighting).values, symmetry, CELLS * CELL_M)
        boxes.append(replace(example.labels, values=values))
    return sweeps, owners, Boxes.join(boxes)


def _drawn(examples: Sequence[Example], rng: np.random.Generator) -> tuple[Example, Sighting]:
    example = examples[int(rng.integers(len(examples)))]
    return example, example.sightings[rng.integers(len(example.sightings))]


def _worth(drawn: tuple[Example, Sighting]) -> float:
    """Return what a sweep teaches for its time. People and two-wheelers take longest to learn."""
    example, sighting = drawn
    small = example.labels.values[np.unique(sighting.owned[:, 2]), 4] < _SMALL_WIDTH_M
    return float(small.sum() + 0.2 * len(small)) / (len(sighting.pillars.places) + _STEP_PILLARS)


def _mirrored(pillars: Pillars, symmetry: int) -> Pillars:
    flips, order = (
        np.array([symmetry & 1, symmetry & 2], bool),
        slice(None, None, -1 if symmetry & 4 else 1),
    )
    sensor = np.where(flips, CELLS - pillars.sensor[:2], pillars.sensor[:2])[order]
    voxels = np.ascontiguousarray(mirrored(pillars.voxels.view("u2")[..., 0], symmetry))
    return replace(
        pillars,
        places=np.where(flips, SIDE - 1 - pillars.places, pillars.places)[:, order],
        voxels=voxels[..., None].view("u1"),
        free=mirrored(pillars.free, symmetry),
        in_sight=mirrored(pillars.in_sight, symmetry),
        ground=mirrored(pillars.ground, symmetry),
        sensor=np.append(sensor, pillars.sensor[2]),
    )
