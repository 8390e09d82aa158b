"""Voxelised frames, and the random crops of them that make a batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.head import box_terms
from prbi_ros.perception.network import BOX_TERMS, CELL_M, CELLS
from prbi_ros.perception.voxels import VOXELS_PER_CELL, voxelise
from prbi_ros.sources.base import SourceFrame

CROP_CELLS = 32
_FULL_SCORE_M, _NO_SCORE_M = 0.6, 1.5
_NEARBY = np.array([(column, row) for row in (-1, 0, 1) for column in (-1, 0, 1)])


@dataclass(eq=False)
class Sender:
    """One sweep of an example."""

    slabs: Array
    mask: Array
    corner: Array
    """The lattice column and row of the grid's first cell."""
    ground_z: float
    sees: Array
    """For each of the example's labels, whether this sweep hit it."""
    features: Array | None = None
    """Filled in once the encoder is final."""


@dataclass(frozen=True, eq=False)
class Example:
    """One labelled frame."""

    senders: list[Sender]
    labels: Boxes

    @classmethod
    def of(cls, frame: SourceFrame) -> Example:
        """Voxelise a frame."""
        labels, senders = frame.seen_labels(), []
        for sweep in frame.sweeps.values():
            if labels is None or sweep.points is None:
                raise PrbiError("training needs a source with both clouds and labels")
            voxels = voxelise(sweep.points, sweep.map_from_lidar, CELL_M, CELLS)
            grid = voxels.coverage.grid
            corner = np.rint(np.array([grid.x, grid.y]) / CELL_M).astype(int) - CELLS // 2
            sees = np.isin(labels.ids, list(sweep.hits))
            senders.append(
                Sender(voxels.slabs, voxels.coverage.mask, corner, voxels.ground_z, sees)
            )
        return cls(senders, labels or Boxes.of())


@dataclass(frozen=True, eq=False)
class Crop:
    """A square of the lattice, a group of senders, and the cars that the group hit."""

    corner: Array
    group: Sequence[Sender]
    boxes: Array
    """N x 7, in metres from the crop's corner and above the road."""

    @classmethod
    def draw(cls, example: Example, members: int, rng: np.random.Generator) -> Crop:
        """Choose a place near one sender, and others that see some of it."""
        first = example.senders[rng.integers(len(example.senders))]
        corner = first.corner + rng.integers(-2, CELLS - CROP_CELLS + 3, 2)
        others = [
            sender
            for sender in example.senders
            if sender is not first and cropped(sender.mask, corner - sender.corner).any()
        ]
        order = rng.permutation(len(others)).tolist()
        if members > len(example.senders):  # stand in for a larger fleet
            order *= 2
        group = [first, *(others[i] for i in order[: members - 1])]
        boxes = example.labels.values[np.any([sender.sees for sender in group], axis=0)]
        boxes[:, :3] -= (*(corner * CELL_M), first.ground_z)
        return cls(corner, group, boxes)

    def slabs(self) -> Array:
        """Return the members' voxels."""
        return np.stack(
            [cropped(s.slabs, self.corner - s.corner, VOXELS_PER_CELL) for s in self.group]
        )

    def masks(self) -> Array:
        """Return the members' coverage, members x 1 x cells x cells."""
        return np.stack([cropped(s.mask[None], self.corner - s.corner) for s in self.group])

    def features(self) -> Array:
        """Return the members' stored features."""
        return np.stack([cropped(s.features, self.corner - s.corner) for s in self.group])


def mirrored(image: Array, symmetry: int) -> Array:
    """Apply one of the square's eight symmetries: bits flip x, flip y and swap the axes."""
    image = image[..., :: -1 if symmetry & 2 else 1, :: -1 if symmetry & 1 else 1]
    return image.swapaxes(-1, -2) if symmetry & 4 else image


def mirrored_boxes(boxes: Array, symmetry: int, side_m: float = CROP_CELLS * CELL_M) -> Array:
    """Do to a crop's boxes what `mirrored` does to its images."""
    boxes = boxes.copy()
    for axis in (0, 1):
        if symmetry >> axis & 1:
            boxes[:, axis] = side_m - boxes[:, axis]
            boxes[:, 6] *= -1
    if symmetry & 4:
        boxes[:, :2] = boxes[:, [1, 0]]
        boxes[:, 6] = np.pi / 2 - boxes[:, 6]
    return boxes


def targets(boxes: Array) -> Array:
    """Return what the decoder should give for a crop: a soft score and the box terms."""
    cells = (np.floor(boxes[:, None, :2] / CELL_M).astype(int) + _NEARBY).reshape(-1, 2)
    terms = box_terms(np.repeat(boxes, len(_NEARBY), axis=0), (cells + 0.5) * CELL_M)
    score = (_NO_SCORE_M - np.hypot(terms[:, 0], terms[:, 1])) / (_NO_SCORE_M - _FULL_SCORE_M)
    kept = np.flatnonzero((score > 0) & ((cells >= 0) & (cells < CROP_CELLS)).all(axis=1))
    kept = kept[np.argsort(score[kept])]  # the nearest car is written last
    image = np.zeros((1 + BOX_TERMS, CROP_CELLS, CROP_CELLS), np.float32)
    image[:, cells[kept, 1], cells[kept, 0]] = np.column_stack([score.clip(max=1), terms])[kept].T
    return image


def cropped(image: Array | None, start: Array, scale: int = 1) -> Array:
    """Cut a crop out of an image, with zeros beyond its edges."""
    assert image is not None
    size, (left, top) = CROP_CELLS * scale, (start * scale).tolist()
    part = image[..., max(top, 0) : max(top + size, 0), max(left, 0) : max(left + size, 0)]
    window = np.zeros((*image.shape[:-2], size, size), image.dtype)
    row, column = max(-top, 0), max(-left, 0)
    window[..., row : row + part.shape[-2], column : column + part.shape[-1]] = part
    return window
