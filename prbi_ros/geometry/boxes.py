"""A set of upright 3D boxes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array, rotate_xy, transform_points, yaw_of

NO_ID = -1
CAR, TRUCK, BUS, MOTORCYCLE, BICYCLE, PEDESTRIAN = 1, 2, 3, 5, 6, 7
"""The classes, numbered as in Autoware's ObjectClassification."""
_IS_SMALL = np.isin(np.arange(PEDESTRIAN + 2), (MOTORCYCLE, BICYCLE, PEDESTRIAN))
_UNIT_CORNERS = np.array([[0.5, 0.5], [-0.5, 0.5], [-0.5, -0.5], [0.5, -0.5]])


def rows_of(index: Array | slice, *columns: Array) -> list[Array]:
    """Index several arrays of one length alike, in the quickest way."""
    if not isinstance(index, np.ndarray) or index.ndim != 1:
        return [column[index] for column in columns]
    if index.dtype.kind == "b":
        index = np.arange(len(columns[0]))[index]
    return [column.take(index, 0) for column in columns]


@dataclass(frozen=True, eq=False)
class Boxes:
    """N objects, in the map frame unless a name says otherwise."""

    values: Array
    """N x 7 float64: centre x, y, z, length, width, height in metres, and yaw in radians."""
    scores: Array
    ids: Array
    """The track id of a detection or the object id of a label, else `NO_ID`."""
    velocities: Array
    """N x 2, in metres a second."""
    classes: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """Cars, unless given."""

    def __post_init__(self) -> None:
        if len(self.classes) != len(self.values):  # as after a `replace` that knows no classes
            if (self.classes != CAR).any():
                raise PrbiError(f"{len(self.values)} boxes are given {len(self.classes)} classes")
            object.__setattr__(self, "classes", np.full(len(self.values), CAR))

    @classmethod
    def of(
        cls,
        values: ArrayLike = (),
        scores: ArrayLike | None = None,
        ids: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        classes: ArrayLike | None = None,
    ) -> Boxes:
        """Build a set from rows of seven numbers. With no arguments it is empty."""
        rows = np.asarray(values, dtype=np.float64)
        if rows.size and rows.shape[-1:] != (7,):
            raise PrbiError(
                f"a box is x, y, z, length, width, height and yaw, so N x 7, not {rows.shape}"
            )
        rows = rows.reshape(-1, 7)
        n = len(rows)
        return cls(
            rows,
            np.ones(n) if scores is None else np.asarray(scores, np.float64).reshape(n),
            np.full(n, NO_ID) if ids is None else np.asarray(ids, np.int64).reshape(n),
            np.zeros((n, 2))
            if velocities is None
            else np.asarray(velocities, np.float64).reshape(n, 2),
            np.full(n, CAR) if classes is None else np.asarray(classes, np.int64).reshape(n),
        )

    @classmethod
    def join(cls, parts: Sequence[Boxes]) -> Boxes:
        """Put several sets end to end."""
        if not parts:
            return cls.of()
        return cls(*map(np.concatenate, zip(*[part._columns() for part in parts], strict=True)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Array | slice | int) -> Boxes:
        """Return a subset. A single number gives a set of one box."""
        if isinstance(index, int | np.integer):
            index = np.array([index])
        return Boxes(*rows_of(index, *self._columns()))

    def _columns(self) -> tuple[Array, ...]:
        return self.values, self.scores, self.ids, self.velocities, self.classes

    def copy(self) -> Boxes:
        """Return the same boxes in new arrays, of the usual types whatever these ones have."""
        return Boxes(
            self.values.astype(np.float64),
            self.scores.astype(np.float64),
            self.ids.astype(np.int64),
            self.velocities.astype(np.float64),
            self.classes.astype(np.int64),
        )

    @property
    def xy(self) -> Array:
        """The centres seen from above, N x 2."""
        return self.values[:, :2]

    def are_finite(self) -> Array:
        """Mark the boxes without NaN or infinity, which hostile features can draw from a model."""
        return np.asarray(np.isfinite(self.values.sum(axis=1) + self.scores))

    def are_small(self) -> Array:
        """Mark the people and the two-wheelers."""
        return _IS_SMALL.take(self.classes, mode="clip")

    def centres(self) -> Array:
        """Return the centres seen from above as complex numbers."""
        return self.values[:, :2].astype(np.float64, order="C").view(np.complex128)[:, 0]

    def corners(self) -> Array:
        """Return the footprints, N x 4 x 2, anticlockwise."""
        local = _UNIT_CORNERS * self.values[:, None, 3:5]
        return np.asarray(rotate_xy(local, self.values[:, 6:7]) + self.xy[:, None])

    def contain(self, xy: Array) -> Array:
        """Say for each box whether its footprint holds the point."""
        local = rotate_xy(xy - self.xy, -self.values[:, 6])
        return np.asarray((np.abs(local) <= self.values[:, 3:5] / 2).all(axis=1))

    def transformed(self, target_from_source: Array) -> Boxes:
        """Return the boxes in another frame, still upright."""
        turn = yaw_of(target_from_source)
        values = self.values.copy()
        values[:, :3] = transform_points(target_from_source, values[:, :3])
        values[:, 6] += turn
        velocities = rotate_xy(self.velocities, turn) if turn else self.velocities.astype(float)
        return replace(self, values=values, velocities=velocities)

    def around_ego(self, map_from_ego: Array, range_m: float) -> Boxes:
        """Keep the boxes within range, except the ego itself, which its peers see as a car."""
        return self[self.are_around_ego(map_from_ego, range_m)]

    def are_around_ego(self, map_from_ego: Array, range_m: float) -> Array:
        """Mark the boxes that `around_ego` keeps."""
        ego_xy = map_from_ego[:2, 3]
        near = np.abs(self.centres() - complex(*ego_xy)) <= range_m
        return np.asarray(near & ~self.contain(ego_xy))
