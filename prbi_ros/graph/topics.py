"""The topics that only a replay has."""

from __future__ import annotations

CLOCK = "/clock"
LABELS = "/replay/labels"
SETTINGS = "/replay/settings"
"""Only in bags: how the recorded run was set up."""
SCORED_LABELS = "/scorer/labels"
UNDEFENDED = "/scorer/undefended"
MERGED_CLOUD = "/visualizer/cloud"
MARKERS = "/visualizer/markers"
FOLLOWED_FRAME = "replay_ego"
"""The tf frame that the RViz camera follows."""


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


def done(node_name: str) -> str:
    """Return the topic on which a node at the end of the graph asks for the next frame."""
    return f"/{node_name}/done"


def lidar_frame(vehicle_id: str) -> str:
    """Return the frame of a vehicle's sweeps."""
    return f"{vehicle_id}/lidar"
