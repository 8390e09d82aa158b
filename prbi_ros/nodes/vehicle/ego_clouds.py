"""The ego's own sweeps, for a model whose decoder reads them beside the fused features."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.geometry.poses import Array, invert, transform_points
from prbi_ros.link.arrivals import Arrival, Collected, OnDrop
from prbi_ros.link.messages import stamp_of
from prbi_ros.nodes.compat import read_xyz

CLOUD_TOPIC = "~/input/pointcloud"
_KEPT = 12


class EgoClouds:
    """Keeps the last few clouds, and holds the ego's features back until theirs has come."""

    def __init__(self, on_release: Callable[[Arrival], None], on_drop: OnDrop) -> None:
        self._on_release, self._on_drop = on_release, on_drop
        self._clouds: dict[int, tuple[Array, Array | None]] = {}
        self._held: deque[Arrival] = deque()

    def __contains__(self, stamp_ns: int) -> bool:
        return stamp_ns in self._clouds

    def joined(self, frame: Collected, ego_id: str) -> Collected:
        """Return the frame with its cloud, which is empty in a frame that the ego missed."""
        ego = frame.arrivals.get(ego_id)
        if ego is None or ego.features is None or ego.stamp_ns not in self:
            return replace(frame, ego_points=np.empty((0, 3), np.float32))
        points, map_from_cloud = self._clouds[ego.stamp_ns]
        if map_from_cloud is not None:
            lidar_from_cloud = invert(ego.map_from_lidar) @ map_from_cloud
            points = transform_points(lidar_from_cloud, points).astype(np.float32)
        return replace(frame, ego_points=points)

    def hold(self, arrival: Arrival) -> None:
        """Take the ego's features. They go to `on_release` as soon as their cloud is here."""
        self._held.append(arrival)
        if len(self._held) > _KEPT:
            error = PacketError("cloud", "no cloud with its stamp came, and this model needs it")
            self._on_drop(self._held.popleft().vehicle_id, error)
        self._release()

    def add(self, cloud: PointCloud2, map_from_cloud: Array | None = None) -> None:
        """Take a cloud. Only one that is not in the LiDAR's frame comes with a pose."""
        try:
            self._clouds[stamp_of(cloud)] = read_xyz(cloud), map_from_cloud
        except PrbiError:
            return  # the ego's encoder reads the same cloud, and reports it
        if len(self._clouds) > _KEPT:
            del self._clouds[next(iter(self._clouds))]
        self._release()

    def _release(self) -> None:
        for arrival in [held for held in self._held if held.stamp_ns in self]:
            self._held.remove(arrival)
            self._on_release(arrival)
