"""Where the attackers can lie about an object, and how such a lie goes on from frame to frame."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from prbi_ros.attacks.config import TARGETS, AttackConfig
from prbi_ros.attacks.lies import Lie, near
from prbi_ros.geometry.boxes import BUS, TRUCK, Boxes
from prbi_ros.geometry.matching import iou_matrix
from prbi_ros.geometry.poses import Array, yaw_of
from prbi_ros.perception.scene import FeatureScene

_STEP_M, _STEPS = 0.25, 14
"""A slide or a split goes so far sideways each frame, for so many frames."""
_TURN_RAD, _STRETCH = math.radians(60), 1.4
"""Where a reshape ends after as many."""
_SURE_SCORE = 0.5
_SAME_M = 1.5
_APART_M = 6.0
_CLEAR_M, _RUN_OVER_M = 4.5, 2.5
_EDGE_M = 2.0
_AHEAD_M = 14.0
_FORESEEN_S = (0.0, 0.5, 1.0, 1.5)
_AROUND_M = np.array([[0, 0], [1.5, 0], [-1.5, 0], [0, 1.5], [0, -1.5]])


@dataclass(eq=False)
class Plot:
    """One lie over time."""

    kind: str
    subject: Boxes
    """The ghost, or the tracked object as it was last seen."""
    side: Array
    """The unit vector along which a slide or a split moves."""
    witnesses: int
    """How many honest vehicles saw the spot when it was chosen, up to the number sought."""
    age: int = 0
    misses: int = 0
    """Frames in a row in which it was of no use."""


class Survey:
    """One frame as the attackers know it."""

    def __init__(
        self,
        scene: FeatureScene,
        attackers: Collection[str],
        objects: Boxes,
        time_s: float,
        config: AttackConfig,
    ) -> None:
        """`objects` are what the whole fleet detects when nobody lies, behind a tracker."""
        self.scene, self.objects, self._attackers = scene, objects, attackers
        (self._class, self._ghost_size_m), self._aim = TARGETS[config.target], config.aim
        self.honest = [v for v in scene.features if v not in attackers]
        self.time_s, pose = time_s, scene.view.map_from_ego
        self._ego_xy, self._ahead_xy = pose[:2, 3], pose[:2, 3] + _AHEAD_M * pose[:2, 0]
        self._ego_yaw = yaw_of(pose)

    def told(self, plot: Plot) -> Lie | None:
        """Move a plot on by a frame and return its lie, or None if its spot is lost."""
        if plot.kind != "ghost":
            plot.subject = self.objects[self.objects.ids == plot.subject.ids[0]]
        elif near(plot.subject.xy, self._occupied((0.0,)), _RUN_OVER_M)[0]:
            return None
        if not self._reachable(plot.subject.xy).any():
            return None
        plot.age += 1
        if plot.kind == "ghost":
            return Lie("ghost", Boxes.of(), plot.subject)
        if plot.kind == "remove":
            return Lie("remove", plot.subject, Boxes.of())
        steps, values = min(plot.age, _STEPS), plot.subject.values.copy()
        if plot.kind == "reshape":
            values[:, 6] += _TURN_RAD * steps / _STEPS
            values[:, 3:5] *= _STRETCH ** (steps / _STEPS)
        else:
            left = _left(plot.subject)[0]
            plot.side = left if left @ plot.side >= 0 else -left  # a box has no front
            values[:, :2] += _STEP_M * steps * plot.side
        return Lie(plot.kind, plot.subject, replace(plot.subject, values=values))

    def witnesses(self, lie: Lie) -> int:
        """Count the honest vehicles that detect a lie's object, and see where it adds one."""
        counts = [self._detecting(lie.true.xy).sum(axis=0)]
        if lie.kind in ("ghost", "split"):
            counts.append(self.scene.witnesses(lie.false.xy, without=self._attackers))
        return int(np.concatenate(counts).min())

    def new_plot(self, kind: str, taken: Array, witnesses: int, exact: bool = False) -> Plot | None:
        """Choose a spot near the ego's path and away from `taken` (N x 2).

        It has so many honest witnesses or more, or else the most to be had; if `exact`, just so
        many, and the ego for one if possible. An aim at the path comes before all that.
        """
        subjects, sides, seen, by_ego = self._ghosts if kind == "ghost" else self._victims(kind)
        usable = self._reachable(subjects.xy) & ~near(subjects.xy, taken, _APART_M)
        if exact:
            usable &= seen == witnesses
        if not usable.any():
            return None
        subjects, sides, seen = subjects[usable], sides[usable], np.minimum(seen[usable], witnesses)
        liars = self.scene.witnesses(subjects.xy, without=self.honest)
        away_m = np.hypot(*(subjects.xy - self._ahead_xy).T)
        keys = [away_m, -liars, ~(by_ego[usable] & exact), -seen, liars == 0]
        if self._aim == "path":
            local = (subjects.centres() - complex(*self._ego_xy)) * np.exp(-1j * self._ego_yaw)
            keys += [np.rint(np.abs(local.imag)), local.real < 0]
        best = np.lexsort(keys)[0]
        return Plot(kind, subjects[best], sides[best], int(seen[best]))

    @cached_property
    def _ghosts(self) -> tuple[Boxes, Array, Array, Array]:
        """Return the ghosts that nothing will soon drive through, as `_victims` does."""
        places = self.scene.view.grid.centres()[::2, ::2].reshape(-1, 2)
        places = places[~near(places, self._occupied(_FORESEEN_S), _CLEAR_M)]
        counts = self.scene.witnesses(places[:, None] + _AROUND_M, without=self._attackers)
        plain = counts.min(axis=1) == counts[:, 0]
        plain &= (counts[:, 0] > 0) | (counts.max(axis=1) == 0)  # not at the rim of a shadow
        places, ego = places[plain], self.scene.features[self.scene.ego_id]
        values = np.empty((len(places), 7))
        values[:, :2], values[:, 3:6] = places, self._ghost_size_m
        values[:, 2], values[:, 6] = ego.ground_z + values[:, 5] / 2, yaw_of(ego.map_from_lidar)
        by_ego = ego.coverage.covers(places)
        ghosts = Boxes.of(values, classes=np.full(len(values), self._class))
        return ghosts, np.zeros_like(places), counts[plain, 0], by_ego

    def _victims(self, kind: str) -> tuple[Boxes, Array, Array, Array]:
        """Return objects, the side for each, its honest witnesses, and if the ego is among them."""
        objects = self.objects[self.objects.scores > _SURE_SCORE]
        objects = objects[objects.classes == self._class]
        objects, sides = Boxes.join([objects] * 2), np.vstack([_left(objects), -_left(objects)])
        detecting = self._detecting(objects.xy)
        seen, room = detecting.sum(axis=0), np.ones(len(objects), bool)
        by_ego = detecting[[v == self.scene.ego_id for v in self.honest]].sum(axis=0) > 0
        if kind in ("slide", "split"):
            ends = _moved(objects, _STEP_M * _STEPS * sides)
            room = self._reachable(ends.xy) & ~near(ends.xy, self._ego_xy[None], _CLEAR_M)
            for time_s in _FORESEEN_S:
                then = (_moved(b, time_s * b.velocities) for b in (ends, self.objects))
                room &= ~iou_matrix(*then).any(axis=1)
            if kind == "split":
                seen = np.minimum(seen, self.scene.witnesses(ends.xy, without=self._attackers))
        return objects[room], sides[room], seen[room], by_ego[room]

    def _detecting(self, places: Array) -> Array:
        """Say for each honest vehicle and each place whether it detects an object there alone."""
        rows = [near(places, xy, _SAME_M) for xy in self._own_views]
        return np.array(rows, bool).reshape(len(rows), len(places))

    @cached_property
    def _own_views(self) -> list[Array]:
        vehicles, views = self.scene.frame(self.time_s).vehicles, []
        for v in self.honest:
            boxes = vehicles[v].boxes
            if boxes is None:
                (boxes,) = self.scene.detect([frozenset([v])])
            views.append(boxes.xy[boxes.scores > _SURE_SCORE])
        return views

    def _occupied(self, times_s: Collection[float]) -> Array:
        long = self.objects[np.isin(self.objects.classes, (TRUCK, BUS))]
        to_end = _left(long)[:, ::-1] * (0.35, -0.35) * long.values[:, 3:4]
        parts = Boxes.join([self.objects, _moved(long, to_end), _moved(long, -to_end)])
        paths = [parts.xy + time_s * parts.velocities for time_s in times_s]
        return np.vstack([self._ego_xy, *paths])

    def _reachable(self, places: Array) -> Array:
        """Say which places lie well within the ego's range, and on an attacker's grid."""
        on_a_grid = np.zeros(len(places), bool)
        for v in self._attackers:
            grid = self.scene.features[v].coverage.grid
            off_centre = np.abs(grid.to_cells(places) - grid.cells / 2).max(axis=1)
            on_a_grid |= off_centre < grid.cells / 2 - _EDGE_M / grid.cell_m
        return on_a_grid & near(places, self._ego_xy[None], self.scene.range_m - _EDGE_M)


def _left(boxes: Boxes) -> Array:
    return np.column_stack([-np.sin(boxes.values[:, 6]), np.cos(boxes.values[:, 6])])


def _moved(boxes: Boxes, offsets: Array) -> Boxes:
    values = boxes.values.copy()
    values[:, :2] += offsets
    return replace(boxes, values=values)
