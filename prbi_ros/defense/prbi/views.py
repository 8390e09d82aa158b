"""Each vehicle's own view of one frame, stacked so that the whole fleet is judged at once.

Points in the map are complex numbers. Vehicles are numbered by their place in `Views.ids`.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

import numpy as np

from prbi_ros.defense.base import Frame, Vehicle
from prbi_ros.defense.config import PrbiConfig
from prbi_ros.defense.prbi.covers import Covers
from prbi_ros.defense.prbi.members import Members
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.native import loops

MARGIN_M = 10.0
"""Objects are followed this far beyond the range. They help to place peers, and arrive known."""
EDGE_M = 1.5
"""Objects at the very edge of a view come and go."""
_NO_BOXES = Boxes.of()
"""Joined to lists of any other types of number, it gives the usual ones."""
_FEW_BOXES = 15
_USUAL_SIDE_M = 64
_NOISE, _FAINT_NOISE, _LEAST_SIGMA_M = 0.02, 0.17, 0.08
"""A box's error as a share of its diagonal: the least, and what a score of 0 would add."""
LASTING_VARIANCE = 0.15**2
"""The part of a box's error that lasts from frame to frame, and that no averaging removes."""
_SLACK = 0.15
"""Of a box's diagonal: views from different sides disagree on the centre by so much."""
_ALIKE, _LEAST_SIZE_M = 1.5, 2.0
"""A box's errors grow with its size, up to so many times that of the one it is compared with."""
_SLACK_RAD = 0.012
"""Errors of heading that are too quick for the repair."""
_BRAKING = 6.0
"""In m/s². It lasts for seconds, while the tracker takes each frame's for a new draw."""


@dataclass(slots=True, eq=False)
class Views:
    """The claims as they were made."""

    ids: tuple[str, ...]
    covers: Covers
    ego: complex
    origins: Array
    ages_s: Array
    reach_m: Array
    """How far from the ego each vehicle's view is whole."""
    boxes: Boxes
    owners: Array
    starts: Array
    """Each vehicle's first box, and then the number of boxes."""
    diagonals_m: Array
    ranges_m: Array
    """From each box to its owner."""
    variances: Array
    """Of each box's centre, along one axis."""
    slack_m: Array
    """How much farther than that it may lie from its object."""
    crowding: Array
    """1 for a list of usual length, and less for one so long that some fit by chance."""
    span: float
    """How many times as wide as usual the views are."""

    def table(self, rows: loops.Rows, weights: loops.Floats, least_rows: loops.Index) -> Array:
        """Return objects x vehicles, of box numbers or -1, of the vehicles with any weight."""
        owners: loops.Rows = self.owners
        for box in range(len(rows)):
            least_rows = max(least_rows, rows[box] + 1)
        table: loops.RowTable = np.empty((least_rows, len(self.ids)), np.intp)
        table[:, :] = -1
        for box in range(len(rows)):
            if rows[box] >= 0 and weights[owners[box]] > 0:
                table[rows[box], owners[box]] = box
        return np.asarray(table)

    def count(self, weights: Array) -> Array:
        """Sum a number for each box into one for each vehicle."""
        return np.bincount(self.owners, weights, len(self.ids))


@dataclass(slots=True, eq=False)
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
    def of(cls, views: Views, offsets: loops.Table) -> Placed:
        """Apply one row of x, y, yaw and clock to each vehicle."""
        values: loops.Table = views.boxes.values
        starts: loops.Rows = views.starts
        turns: loops.Points = np.empty(len(offsets), complex)
        shifts: loops.Points = views.origins.copy()
        ages_s: loops.Floats = views.ages_s.copy()
        centres: loops.Points = np.empty(len(values), complex)
        yaws: loops.Floats = np.empty(len(values))
        for v in range(len(offsets)):
            turns[v] = loops.unit(offsets[v, 2])
            shifts[v] = offsets[v, 0] + 1j * offsets[v, 1] + shifts[v] * (1 - turns[v])
            ages_s[v] -= offsets[v, 3]
            for box in range(starts[v], starts[v + 1]):
                centres[box] = loops.centre(values, box) * turns[v] + shifts[v]
                yaws[box] = values[box, 6] + offsets[v, 2]
        return cls(views, *map(np.asarray, (turns, shifts, ages_s, centres, yaws)))


def gather(frame: Frame, members: Members, config: PrbiConfig) -> Views:
    """Take the lists of the vehicles that can see into the range, and decode those without one.

    When there are too many to decode, they take turns.
    """
    ego = complex(*frame.map_from_ego[:2, 3].tolist())
    near = {
        v: claims
        for v, claims in sorted(frame.vehicles.items())
        if _reaches(claims, ego, frame.range_m) and not _rests(v, claims, members, config)
    }
    unlisted = [v for v, claims in near.items() if claims.boxes is None]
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

    vehicles = [near[v] for v in lists]
    origins = np.array([complex(*c.map_from_lidar[:2, 3].tolist()) for c in vehicles], complex)
    reach_m = [frame.range_m + MARGIN_M * (v not in decoded) - EDGE_M for v in lists]
    boxes, owners, starts = _stacked(list(lists.values()), ego, frame.range_m + MARGIN_M)
    diagonals_m, ranges_m, variances, slack_m = _tolerances(boxes, owners, origins)
    width = span(vehicles, max(reach_m)) if lists else 1
    return Views(
        tuple(lists),
        Covers.of(vehicles),
        ego,
        origins,
        np.array([c.age_s for c in vehicles], float),
        np.array(reach_m, float),
        boxes,
        owners,
        starts,
        diagonals_m,
        ranges_m,
        variances,
        slack_m,
        _crowding(starts.tolist(), width),
        width,
    )


def _rests(vehicle: str, claims: Vehicle, members: Members, config: PrbiConfig) -> bool:
    """Say whether an excluded vehicle, whose view takes much work, was tested too lately."""
    member = members[vehicle]
    is_costly = claims.boxes is None or member.floods
    return member.excluded and is_costly and members.frame - member.viewed < config.retest_frames


def _stacked(lists: list[Boxes], ego: complex, range_m: float) -> tuple[Boxes, Array, Array]:
    """Return the finite boxes within range, their owners, and where each owner's start."""
    boxes = Boxes.join([_NO_BOXES, *lists])
    values: loops.Table = boxes.values
    scores: loops.Floats = boxes.scores
    rows: loops.Rows = np.empty(len(values), np.intp)
    owners: loops.Rows = np.empty(len(values), np.intp)
    starts: loops.Rows = np.zeros(len(lists) + 1, np.intp)
    kept: loops.Index = 0
    end: loops.Index = 0
    for v in range(len(lists)):
        start, end = end, end + len(lists[v])
        for box in range(start, end):
            is_near = loops.length(loops.centre(values, box) - ego) <= range_m
            if is_near and is_finite(values, scores, box):
                rows[kept], owners[kept], kept = box, v, kept + 1
        starts[v + 1] = kept
    return boxes[np.asarray(rows[:kept])], np.asarray(owners[:kept]), np.asarray(starts)


def _tolerances(boxes: Boxes, owners: loops.Rows, origins: loops.Points) -> Array:
    """Return the boxes' diagonals, ranges, variances and slack."""
    values: loops.Table = boxes.values
    scores: loops.Floats = boxes.scores
    columns: loops.Table = np.empty((4, len(values)))
    for box in range(len(values)):
        diagonal_m = loops.diagonal(values, box)
        range_m = loops.length(loops.centre(values, box) - origins[owners[box]])
        share = _NOISE + _FAINT_NOISE * (1 - loops.clip(scores[box], 0, 1))
        columns[0, box], columns[1, box] = diagonal_m, range_m
        columns[2, box] = max(share * diagonal_m, _LEAST_SIGMA_M) ** 2
        columns[3, box] = _SLACK * diagonal_m + _SLACK_RAD * range_m
    return np.asarray(columns)


def _crowding(starts: list[int], width: float) -> Array:
    counts = [end - start for start, end in pairwise(starts)]
    usual = max(median_low(counts or [0]), _FEW_BOXES * width)
    return np.array([min(2 * usual / max(count, 1), 1.0) ** 4 for count in counts])


def counted(size_m: float, other_m: float) -> float:
    """Return the share of a box's errors that counts, so that no claimed size buys tolerance."""
    most_m = _ALIKE * max(other_m, _LEAST_SIZE_M)
    return most_m / size_m if size_m > most_m else 1.0


def braking_variance(age_s: float) -> float:
    """Return the error of carrying a box on at a steady speed, which its object need not keep."""
    return (_BRAKING * age_s * age_s / 2) ** 2


def is_finite(values: loops.Table, scores: loops.Floats, box: loops.Index) -> bool:
    """Say of one box what `Boxes.are_finite` does."""
    total: float = scores[box]
    for term in range(values.shape[1]):
        total += values[box, term]
    return math.isfinite(total)


def span(vehicles: Iterable[Vehicle], range_m: float) -> float:
    """Return how many times as wide as usual the views are. Wider ones hold more objects."""
    sides_m = [claims.coverage.grid.cells * claims.coverage.grid.cell_m for claims in vehicles]
    return max(min(2 * range_m, *sides_m) // _USUAL_SIDE_M, 1)


def _reaches(claims: Vehicle, ego: complex, range_m: float) -> bool:
    grid = claims.coverage.grid
    local = (ego - complex(grid.x, grid.y)) * cmath.rect(1, -grid.yaw)
    half_m = grid.cell_m * grid.cells / 2
    gaps = max(abs(local.real) - half_m, 0), max(abs(local.imag) - half_m, 0)
    return math.hypot(gaps[0], gaps[1]) < range_m
