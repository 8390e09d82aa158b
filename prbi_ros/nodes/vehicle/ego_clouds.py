"""The ego's own sweeps, for a model whose decoder reads them beside the fused features."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.collection import Arrival
from prbi_ros.link.messages import stamp_of
from prbi_ros.nodes.compat import read_xyz
from prbi_ros.nodes.vehicle.inputs import Input

_KEPT = 12


class EgoClouds:
    """Keeps the last few clouds, and holds the ego's features back until theirs has come."""

    def __init__(self, node: Node, lockstep: bool, on_release: Callable[[Arrival], None]) -> None:
        self._on_release = on_release
        self._clouds: dict[int, Array] = {}
        self._held: deque[Arrival] = deque(maxlen=_KEPT)
        self.input = Input(node, "~/input/pointcloud", [PointCloud2], self._on_cloud, 3, lockstep)

    def __contains__(self, stamp_ns: int) -> bool:
        return stamp_ns in self._clouds

    def points(self, stamp_ns: int) -> Array:
        """Return the cloud with this stamp. It is empty in a frame that the ego missed."""
        return self._clouds.get(stamp_ns, np.empty((0, 3), np.float32))

    def hold(self, arrival: Arrival) -> None:
        """Take the ego's features. They go to `on_release` as soon as their cloud is here."""
        self._held.append(arrival)
        self._release()

    def _on_cloud(self, cloud: PointCloud2) -> None:
        try:
            self._clouds[stamp_of(cloud)] = read_xyz(cloud)
        except PrbiError:
            return  # the ego's encoder reads the same cloud, and reports it
        if len(self._clouds) > _KEPT:
            del self._clouds[next(iter(self._clouds))]
        self._release()

    def _release(self) -> None:
        for arrival in [held for held in self._held if held.stamp_ns in self]:
            self._held.remove(arrival)
            self._on_release(arrival)
