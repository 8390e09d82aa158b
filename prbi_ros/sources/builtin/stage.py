"""Scenery and road users, as a LiDAR sweeps them and as they are labelled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from prbi_ros.geometry.boxes import CAR, Boxes
from prbi_ros.geometry.poses import Array, pose_from_euler, rotate_xy
from prbi_ros.sources.builtin import shapes
from prbi_ros.sources.builtin.blocks import Scenery
from prbi_ros.sources.builtin.lidar import NOBODY, Lidar, scan
from prbi_ros.sources.builtin.terrain import Terrain
from prbi_ros.sources.builtin.traffic import Flow


class Stage:
    """A place that repeats along x. Road users are numbered, the moving ones first."""

    def __init__(self, streams: Sequence[Flow], scenery: Scenery, period_m: float) -> None:
        self._streams, self.period_m = streams, period_m
        self.terrain: Terrain | None = None
        self.bodies = [body for stream in streams for body in stream.bodies]
        self.moving = len(self.bodies)
        self.bodies += [parked[0] for parked in scenery.parked]
        self.is_car = np.array([body.is_car for body in self.bodies])
        self.classes = np.where(self.is_car, CAR, [body.kind for body in self.bodies])
        self._parked = np.array([parked[1:] for parked in scenery.parked]).reshape(-1, 3)
        self._scenery = np.array(scenery.prisms)
        self._parts = np.array([prism for body in self.bodies for prism in body.prisms])
        self._owners = np.repeat(np.arange(len(self.bodies)), [len(b.prisms) for b in self.bodies])
        self._sizes = np.array([body.size for body in self.bodies])

    def poses(self, time_s: float) -> Array:
        """Return every vehicle's x, y and yaw."""
        return np.concatenate([*(stream.at(time_s) for stream in self._streams), self._parked])

    def near(self, rows: Array, x: float) -> Array:
        """Move each row, whose first column is an x, to its repeat nearest `x`."""
        moved = rows.copy()
        moved[:, 0] -= np.round((rows[:, 0] - x) / self.period_m) * self.period_m
        return moved

    def labels(self, poses: Array) -> Boxes:
        """Return the cars at these poses, with their numbers as ids."""
        return self._boxes(poses)[self.is_car]

    def others(self, poses: Array) -> Boxes:
        """Return the other road users that have a class."""
        return self._boxes(poses)[~self.is_car & (self.classes != shapes.UNLABELLED)]

    def world_from_lidar(self, lidar: Lidar, sensor: Array) -> Array:
        """Return the pose of a LiDAR at `sensor` (x, y, yaw)."""
        road_z = self.terrain.under(sensor) if self.terrain else 0.0
        return pose_from_euler(sensor[0], sensor[1], road_z + lidar.height_m, yaw=sensor[2])

    def _boxes(self, poses: Array) -> Boxes:
        values = np.column_stack([poses[:, :2], self._sizes[:, 2] / 2, self._sizes, poses[:, 2]])
        if self.terrain:
            values[:, 2] += self.terrain.at(poses[:, 0], poses[:, 1])
        return Boxes.of(values, ids=np.arange(len(poses)), classes=self.classes)

    def sweep(
        self, poses: Array, lidar: Lidar, sensor: Array, carrier: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Scan from `sensor` (x, y, yaw), seeing through the vehicle that carries it.

        Return the points in the sensor's frame, and the vehicle that each lies on or `NOBODY`.
        """
        others = self._owners != carrier
        owners = self._owners[others]
        vehicles = shapes.placed(self._parts[others], *poses[owners].T)
        prisms = self.near(np.concatenate([vehicles, self._scenery]), sensor[0])
        prisms[:, :2] = rotate_xy(prisms[:, :2] - sensor[:2], -sensor[2])
        prisms[:, 2] -= sensor[2]
        owners = np.append(owners, np.full(len(self._scenery), NOBODY))
        points, owners = scan(lidar, prisms, owners, rng)
        if self.terrain is None:
            return points, owners
        seen = self.terrain.bend(points, sensor, lidar.height_m)
        return points[seen], owners[seen]
