"""The names of topics and frames: those by which vehicles find each other, then a replay's."""

from __future__ import annotations

import re

from prbi_ros.settings.base import SettingError

MAP_FRAME = "map"
_VEHICLE_ID = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")

CLOCK = "/clock"
TF = "/tf"
LABELS = "/replay/labels"
SETTINGS = "/replay/settings"
"""Only in bags: how the recorded run was set up."""
SCORED_LABELS = "/scorer/labels"
UNDEFENDED = "/scorer/undefended"
MERGED_CLOUD = "/visualizer/cloud"
MARKERS = "/visualizer/markers"
FOLLOWED_FRAME = "replay_ego"
"""The tf frame that the RViz camera follows."""


def features_topic(vehicle_id: str) -> str:
    """Return the topic that is this vehicle's identity."""
    return f"/{vehicle_id}/bev_features"


def vehicle_of(topic: str) -> str | None:
    """Undo `features_topic`. Any other topic gives None."""
    name = topic[1:].partition("/")[0]
    return name if is_vehicle_id(name) and topic == features_topic(name) else None


def is_vehicle_id(name: str) -> bool:
    """Say whether `name` can be a vehicle's namespace. Such names are safe to print anywhere."""
    return bool(_VEHICLE_ID.fullmatch(name)) and "__" not in name


def checked_vehicle_id(key: str, name: str) -> str:
    """Return `name`, or raise an error that names the setting it came from."""
    if not is_vehicle_id(name):
        raise SettingError(
            key,
            f"{name!r} is no vehicle id: give a letter, then up to 63 letters, digits and single "
            "underscores, such as car1",
        )
    return name


def cloud(vehicle_id: str) -> str:
    """Return the topic of a vehicle's sweeps."""
    return f"/{vehicle_id}/points"


def pose(vehicle_id: str) -> str:
    """Return the topic of a vehicle's LiDAR pose."""
    return f"/{vehicle_id}/odometry"


def honest_features(vehicle_id: str) -> str:
    """Return the topic of a vehicle's features before the attacker has had them."""
    return f"/{vehicle_id}/honest_features"


def detections(ego_id: str) -> str:
    """Return the topic of the defended boxes."""
    return f"/{ego_id}/fusion/output/detections"


def trust(ego_id: str) -> str:
    """Return the topic of the trust reports."""
    return f"/{ego_id}/fusion/output/trust"


def objects(ego_id: str) -> str:
    """Return the topic of the object reports. `output/objects` is the Autoware output's."""
    return f"/{ego_id}/fusion/output/object_report"


def view_frame(ego_id: str) -> str:
    """Return the level frame of a vehicle's RViz view: at the ego, with y ahead."""
    return f"{ego_id}/view"


def done(node_name: str) -> str:
    """Return the topic on which a node at the end of the graph asks for the next frame."""
    return f"/{node_name}/done"


def lidar_frame(vehicle_id: str) -> str:
    """Return the frame of a vehicle's sweeps."""
    return f"{vehicle_id}/lidar"
