"""The features that have come, singly and as one frame's."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from prbi_ros.errors import PacketError
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.packet import FeatureMap

OnDrop = Callable[[str, PacketError], None]


@dataclass(frozen=True, eq=False)
class Arrival:
    """One message that passed every check of its own."""

    vehicle_id: str
    stamp_ns: int
    arrived_ns: int
    """On the receiver's clock, which need not be the clock of the stamps."""
    map_from_lidar: Array
    features: FeatureMap | None
    """None when the vehicle says that it has no sweep."""


@dataclass(frozen=True, eq=False)
class Collected:
    """The features of one frame."""

    stamp_ns: int
    map_from_ego: Array
    arrivals: dict[str, Arrival]
    after_jump: bool = False
    """Time jumped before this frame, so the past is no reference for it."""
    reused: frozenset[str] = frozenset()
    """The vehicles whose message was in an earlier frame too."""
    ego_points: Array | None = None
    """For a model that reads the ego's cloud."""
    output_from_map: Array | None = None
    """None when the output is given in the map."""

    @property
    def features(self) -> dict[str, FeatureMap]:
        """The features of the vehicles that had a sweep."""
        return {v: arrival.features for v, arrival in self.arrivals.items() if arrival.features}

    def drop_distant(self, max_distance_m: float, on_drop: OnDrop) -> None:
        """Leave out the senders that are farther than this from the ego."""
        for vehicle_id, features in self.features.items():
            distance_m = math.dist(features.map_from_lidar[:3, 3], self.map_from_ego[:3, 3])
            if distance_m > max_distance_m:
                del self.arrivals[vehicle_id]
                if vehicle_id not in self.reused:
                    error = PacketError("distance", f"{distance_m:.0f} m from the ego")
                    on_drop(vehicle_id, error)
