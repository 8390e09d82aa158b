"""The names by which vehicles find each other. Importing them needs no ROS."""

from __future__ import annotations

import re

from prbi_ros.settings import SettingError

MAP_FRAME = "map"
_VEHICLE_ID = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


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
