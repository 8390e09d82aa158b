"""One agent's pose and labels in one frame, converted to REP 103 axes in the map."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prbi_ros.geometry.boxes import CAR, Boxes
from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.sources.classes import LabelClasses
from prbi_ros.sources.files import numbers, reading, rigid
from prbi_ros.sources.opv2v.numpy_yaml import load_yaml

_NO_VEHICLES: tuple[Any, ...] = ("null", "~", "", [])
_IDS_PER_AGENT = 100


@dataclass(frozen=True, eq=False)
class Record:
    """What one YAML file says."""

    map_from_lidar: Array
    labels: Boxes
    """The road users that this agent's LiDAR hit."""
    simulated: bool
    """True for OPV2V, which is in CARLA's left-handed axes; false for V2V4Real."""
    typed: bool = False
    """Whether its labels name their classes, which those of OPV2V do not."""


def read_record(path: Path, classes: LabelClasses | None = None) -> Record:
    """Read `<agent>/<frame>.yaml`. Its pose tells the data set: six numbers, or a matrix."""
    with reading(path):
        content = load_yaml(path, ("lidar_pose", "vehicles"))
        pose = numbers(content, "lidar_pose", (6,), (4, 4))
        if "vehicles" not in content:
            raise ValueError("no vehicles; the file may be truncated")
        vehicles = content["vehicles"]
        if isinstance(vehicles, str | list) and vehicles in _NO_VEHICLES:
            vehicles = {}
        if not isinstance(vehicles, Mapping):
            raise ValueError("vehicles must map each id to a box")
        classes = classes or LabelClasses()
        if pose.shape == (6,):
            return _opv2v(pose, vehicles, classes)
        return _v2v4real(pose, vehicles, int(path.parent.name), classes)


def _opv2v(pose: Array, vehicles: Mapping[Any, Any], classes: LabelClasses) -> Record:
    # CARLA's rotation is Rz(yaw) Ry(-pitch) Rx(-roll). Mirroring y negates the turns about x and z.
    roll, yaw, pitch = np.radians(pose[3:])
    map_from_lidar = pose_from_euler(pose[0], -pose[1], pose[2], roll, -pitch, -yaw)
    labels = _labels(vehicles, _id, classes)
    labels.values[:, [1, 6]] *= -1
    typed = any("obj_type" in car for car in vehicles.values())
    return Record(map_from_lidar, labels, simulated=True, typed=typed)


def _v2v4real(
    pose: Array, vehicles: Mapping[Any, Any], agent: int, classes: LabelClasses
) -> Record:
    def shared_id(key: Any) -> int:
        shared = _id(vehicles[key].get("ass_id", -1))
        return shared if shared != -1 else _id(key) + _IDS_PER_AGENT * agent

    map_from_lidar = rigid(pose, "lidar_pose")
    labels = _labels(vehicles, shared_id, classes).transformed(map_from_lidar)
    return Record(map_from_lidar, labels, simulated=False)


def _labels(
    vehicles: Mapping[Any, Any], id_of: Callable[[Any], int], classes: LabelClasses
) -> Boxes:
    rows, ids, kinds = [], [], []
    for key, car in vehicles.items():
        row = _box(key, car)
        if kind := classes.of(str(car["obj_type"]), row[3], row[4]) if "obj_type" in car else CAR:
            rows.append(row)
            ids.append(id_of(key))
            kinds.append(kind)
    return Boxes.of(rows, ids=ids, classes=kinds)


def _box(key: Any, car: Any) -> list[float]:
    try:
        centre = numbers(car, "location", (3,)) + numbers(car, "center", (3,))
        return [
            *centre,
            *2 * numbers(car, "extent", (3,)),
            np.radians(numbers(car, "angle", (3,))[1]),
        ]
    except ValueError as error:
        raise ValueError(f"vehicle {key}: {error}") from None


def _id(value: Any) -> int:
    text = str(value)
    if not text.removeprefix("-").isdecimal() or len(text) > 18:
        raise ValueError(f"the vehicle id {value!r} is not a whole number")
    return int(text)
