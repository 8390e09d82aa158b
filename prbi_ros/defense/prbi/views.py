"""Each vehicle's own view of one frame, stacked so that the whole fleet is judged at once.

Points in the map are complex numbers. Vehicles are numbered by their place in `Views.ids`.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prbi_ros.defense.base import Frame, Vehicle
from prbi_ros.defense.config import PrbiConfig
from prbi_ros.defense.prbi.members import Members
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array

MARGIN_M = 10.0
"""Objects are followed this far beyond the range. They help to place peers, and arrive known."""
EDGE_M = 1.5
"""Objects at the very edge of a view come and go."""
_FEW_BOXES = 15
_USUAL_SIDE_M = 64
_NOISE, _FAINT_NOISE, _LEAST_SIGMA_M = 0.02, 0.17, 0.08
"""A box's error as a share of its diagonal: the least, and what a score of 0 would add."""


@dataclass(frozen=True, eq=False)
class Views:
    """The claims as they were made."""

    ids: tuple[str, ...]
    vehicles: list[Vehicle]
    ego: complex
    origins: Array
    ages_s: Array
    reach_m: Array
    """How far from the ego each vehicle's view is whole."""
    boxes: Boxes
    owners: Array
    """Ascending."""
    variances: Array
    """Of each box's centre, along one axis."""

    @cached_property
    def crowding(self) -> Array:
        """1 for a list of usual length, and less for one so long that some fit by chance."""
        counts = np.bincount(self.owners, None, len(self.ids))
        few = _FEW_BOXES * span(self.vehicles, self.reach_m.max())
        usual = max(sorted(counts.tolist())[(len(counts) - 1) // 2], few)
        return np.asarray(np.minimum(2 * usual / np.maximum(counts, 1), 1) ** 4)

    def count(self, weights: Array) -> Array:
        """Sum a number for each box into one for each vehicle."""
        return np.bincount(self.owners, weights, len(self.ids))


@dataclass(frozen=True, eq=False)
class Placed:
    """The claims, corrected by each vehicle's offset."""

    views: Views
    turns: Array
    """With `shifts`: a claimed point p lies at turn * p + shift."""
    shifts: Array
    ages_s: Array
    centres: Array
    """Of the boxes, at the time of their sweep."""
    yaws: Array

    @classmethod
    def of(cls, views: Views, offsets: Array) -> Placed:
        """Apply one row of x, y, yaw and clock to each vehicle."""
        turns, owners = np.exp(1j * offsets[:, 2]), views.owners
        shifts = offsets[:, 0] + 1j * offsets[:, 1] + views.origins * (1 - turns)
        centres = views.boxes.centres() * turns[owners] + shifts[owners]
        yaws = views.boxes.values[:, 6] + offsets[owners, 2]
        return cls(views, turns, shifts, views.ages_s - offsets[:, 3], centres, yaws)


def gather(frame: Frame, members: Members, config: PrbiConfig) -> Views:
    """Take the lists of the vehicles that can see into the range, and decode those without one.

    When there are too many to decode, they take turns.
    """
    ego = complex(frame.map_from_ego[0, 3], frame.map_from_ego[1, 3])
    near = {v: c for v, c in sorted(frame.vehicles.items()) if _reaches(c, ego, frame.range_m)}
    unlisted = [
        v
        for v, claims in near.items()
        if claims.boxes is None
        and not (members[v].excluded and members.frame - members[v].viewed < config.retest_frames)
    ]
    unlisted.sort(key=lambda v: (v != frame.ego_id, members[v].viewed))
    groups = [frozenset([v]) for v in unlisted[: config.max_views]]
    decoded = dict(zip(unlisted, frame.detect(groups), strict=False)) if groups else {}
    lists = {v: b for v, c in near.items() if (b := decoded.get(v, c.boxes)) is not None}
    for vehicle in lists:
        member = members[vehicle]
        member.is_new = bool(member.fault) or not (
            member.passes and members.was_viewed_lately(vehicle)
        )
        member.viewed = members.frame

    vehicles, boxes = [near[v] for v in lists], Boxes.join(list(lists.values()))
    owners = np.repeat(np.arange(len(lists)), [len(own) for own in lists.values()])
    kept = np.abs(boxes.centres() - ego) <= frame.range_m + MARGIN_M
    boxes = boxes[kept]
    share = _NOISE + _FAINT_NOISE * (1 - boxes.scores.clip(0, 1))
    return Views(
        tuple(lists),
        vehicles,
        ego,
        np.array([complex(*c.map_from_lidar[:2, 3]) for c in vehicles], complex),
        np.array([c.age_s for c in vehicles]),
        np.array([frame.range_m + MARGIN_M * (v not in decoded) - EDGE_M for v in lists]),
        boxes,
        owners[kept],
        np.maximum(share * diagonals(boxes), _LEAST_SIGMA_M) ** 2,
    )


def span(vehicles: Iterable[Vehicle], range_m: float) -> float:
    """Return how many times as wide as usual the views are. Wider ones hold more objects."""
    sides_m = (claims.coverage.grid.cells * claims.coverage.grid.cell_m for claims in vehicles)
    return max(min(2 * range_m, *sides_m) // _USUAL_SIDE_M, 1)


def diagonals(boxes: Boxes) -> Array:
    """Return the measure of size by which every tolerance scales."""
    return np.asarray(np.hypot(boxes.values[:, 3], boxes.values[:, 4]))


def _reaches(claims: Vehicle, ego: complex, range_m: float) -> bool:
    grid = claims.coverage.grid
    local = (ego - complex(grid.x, grid.y)) * cmath.rect(1, -grid.yaw)
    half_m = grid.cell_m * grid.cells / 2
    gaps = max(abs(local.real) - half_m, 0), max(abs(local.imag) - half_m, 0)
    return math.hypot(*gaps) < range_m
