"""A vehicle's features, as the network sees them and as they cross the wire."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.geometry.poses import Array

_FEW = 0.1
"""Beyond this share of the cells, a whole map is quicker to work on. A hostile sender names all."""


@dataclass(frozen=True)
class FeatureSpec:
    """The feature maps that one encoder makes. Receivers drop any other kind."""

    model_id: str
    channels: int
    cells: int
    cell_m: float
    rms: float = 1.0
    """The RMS of honest features. Attack budgets and the wire's range are multiples of it."""
    snapped: bool = True
    """Whether grids lie on the map's lattice (`Grid.snapped`) or turn with the vehicle."""
    dense: bool = False
    """Whether all cells are sent and fused, for a network that was trained without a mask.

    Coverage then only says where the sender's list is a vote.
    """
    message_bytes: int = 0
    """The most that this sender's whole messages may take; 0 sends every covered cell."""
    draws_lists: bool = False
    """Whether a listed box can stand in for its features, as those of `road_users.votes` can."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Features that are zero in all but a few cells."""

    places: Array
    """The number of each of those, row by row. None comes twice."""
    values: Array
    """Channels x places."""
    side: int

    @classmethod
    def of(cls, image: Array) -> Cells:
        """Return all cells of channels x side x side values."""
        return cls(np.arange(image[0].size), image.reshape(len(image), -1), image.shape[1])

    def image(self) -> Array:
        """Return channels x side x side values. Each cell's lie together, which is quicker."""
        rows = np.zeros((self.side**2, len(self.values)), np.float32)
        rows[self.places] = self.values.T
        return rows.T.reshape(-1, self.side, self.side)

    def first(self) -> Array:
        """Return side x side values of the first channel."""
        channel = np.zeros(self.side**2, np.float32)
        channel[self.places] = self.values[0]
        return channel.reshape(self.side, self.side)

    def over(self, places: Array, values: Array) -> Cells:
        """Add other cells, where these have none."""
        free = ~np.isin(places, self.places)
        values = np.hstack([self.values, values[:, free]])
        return Cells(np.concatenate([self.places, places[free]]), values, self.side)

    def on(self, usual: Array, mask: Array) -> Array:
        """Return channels x side x side values, with `usual` ones in the other cells of a mask."""
        rows = usual[:, None] * mask.astype(np.float32).ravel()
        for row, values in zip(rows, self.values, strict=True):  # quicker than one index for all
            row[self.places] = values
        return rows.reshape(-1, self.side, self.side)


class _Values:
    """Takes an array or `Cells`, and gives an array, which from then on is all that is kept."""

    def __set__(self, features: FeatureMap, given: Array | Cells) -> None:
        if isinstance(given, Cells) and len(given.places) > _FEW * given.side**2:
            given = given.image()
        vars(features)["values"] = given

    def __get__(self, features: FeatureMap | None, owner: type) -> Array | _Values:
        if features is None:
            return self
        if (cells := features.cells) is not None:
            self.__set__(features, cells.image())
        return cast("Array", vars(features)["values"])


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """One sweep, encoded."""

    values: Array
    """Channels x cells x cells, float32, on `coverage.grid`. Only covered cells are sent.

    It may be given as `Cells`, and is then made when first read.
    """
    coverage: Coverage
    map_from_lidar: Array
    ground_z: float
    """The map height of the road under the sender."""
    listed: Boxes | None = None
    """What the sender says it detects alone, in the frame of its grid, with z from the road.

    Without a list, a defense that wants this sender's own view has to decode it.
    """
    stamp_s: float | None = None
    """When the sender says it made the sweep. None is the time of the frame."""
    classes: frozenset[int] | None = None
    """The only classes that the sender detects, where the receiver's model knows more."""
    shows_list: bool = True
    """False if a budget may have cut from `values` some of the listed objects."""

    @property
    def cells(self) -> Cells | None:
        """The values as a few cells, if they came so and nobody has read `values` since."""
        given = vars(self)["values"]
        return given if isinstance(given, Cells) else None

    def as_cells(self) -> Cells:
        """Return the few cells, or else all."""
        return self.cells or Cells.of(self.values)

    def listing(self, listed: Boxes) -> FeatureMap:
        """Return this with another list. A few cells stay so, which they do not in `replace`."""
        return replace(self, values=vars(self)["values"], listed=listed)

    @property
    def fused_mask(self) -> Array:
        """The cells in which it is fused. Empty ones would thin out a class that it cannot see."""
        return self.coverage.mask if self.classes is None else np.asarray(self.values.any(axis=0))


FeatureMap.values = cast("Array", _Values())  # in the class, it would count as a default


@dataclass(frozen=True, eq=False)
class FeaturePacket:
    """The content of a `BevFeature` message. Every field of a received one is untrusted."""

    vehicle_id: str
    stamp_ns: int
    sequence: int
    map_from_lidar: Array
    ground_z: float
    grid: Grid
    model_id: str
    channels: int
    encoding: str
    step: float
    """The feature value of one quantisation level."""
    coverage: bytes
    """One bit a cell, row by row, the first cell in the highest bit. Version 3 differs."""
    payload: bytes
