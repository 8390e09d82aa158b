"""Makes a frame of the features in a `DefendFrame` request. Needs no ROS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.link.admission import arrival_of
from prbi_ros.link.arrivals import Arrival, Collected
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.topics import checked_vehicle_id
from prbi_ros.perception.model import PerceptionModel


def submitted_frame(
    ego_id: str,
    messages: Sequence[Any],
    model: PerceptionModel,
    config: FusionConfig,
    problems: list[str],
    max_age_s: float = 0.0,
) -> Collected:
    """Check the messages like those of the topics, and add each one dropped to `problems`."""
    if len(messages) > config.limits.max_vehicles:
        raise PrbiError(f"{len(messages)} features are over limits.max_vehicles")
    arrivals: dict[str, Arrival] = {}
    for index, message in enumerate(messages):
        try:
            if checked_vehicle_id("vehicle_id", message.vehicle_id[:80]) in arrivals:
                raise PacketError("duplicate", f"{message.vehicle_id} is given twice")
            arrivals[message.vehicle_id] = arrival_of(message, 0, model, config.map_frame)
        except PrbiError as error:
            problems.append(f"dropped features[{index}] ({error})")
    if (ego := arrivals.get(ego_id)) is None:
        raise PrbiError(f"no usable message of the ego, {ego_id[:64]!a}")
    window_ms = max(config.timing.max_skew_ms, max_age_s * 1e3)
    for vehicle_id, arrival in list(arrivals.items()):
        if abs(arrival.stamp_ns - ego.stamp_ns) > window_ms * 1e6:
            problems.append(f"dropped {vehicle_id} (stamp: over {window_ms:g} ms from the ego's)")
            del arrivals[vehicle_id]
    frame = Collected(ego.stamp_ns, ego.map_from_lidar, arrivals)
    frame.drop_distant(
        config.limits.max_distance_m, lambda v, error: problems.append(f"dropped {v} ({error})")
    )
    return frame
