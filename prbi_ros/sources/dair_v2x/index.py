"""Joins the three `data_info.json` files into pairs of sweeps, and those into scenes."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.sources.files import numbers, read_json, reading, rigid
from prbi_ros.sources.json_rows import Row, rows

INFO_FILE = "data_info.json"
_LONGEST_GAP_NS = 1_000_000_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Side:
    """One sweep's row in the table of `vehicle-side` or `infrastructure-side`."""

    folder: Path
    row: Row
    stamp_ns: int

    def path(self, key: str) -> Path:
        """Return the file that the row names under a key."""
        if not isinstance(self.row.get(key), str):
            raise PrbiError(f"{self.folder / INFO_FILE}: a row has no {key}")
        return self.folder / _posix(self.row[key])

    def transform(self, name: str) -> Array:
        """Read one of the sweep's calibrations, such as `novatel_to_world`."""
        path = self.path(f"calib_{name}_path")
        with reading(path):
            content = read_json(path)
            if isinstance(content, dict):
                content = content.get("transform", content)
            pose = np.eye(4)
            pose[:3, :3] = numbers(content, "rotation", (3, 3), (9,)).reshape(3, 3)
            pose[:3, 3] = numbers(content, "translation", (3, 1), (3,)).ravel()
            return rigid(pose, name)


@dataclass(frozen=True, eq=False)
class Pair:
    """A sweep of the car with the roadside sweep that is nearest in time."""

    car: Side
    roadside: Side
    labels: Path
    offset: tuple[float, float]
    """What the data set adds to the roadside unit's position. Its labels are placed with it."""

    def batch(self) -> tuple[Any, Any]:
        """Return what is the same for all pairs of one drive past one unit."""
        return self.car.row.get("batch_id"), self.roadside.row.get("batch_id")


def read_scenes(root: Path) -> list[list[Pair]]:
    """Return the runs of consecutive pairs. The table lists them in no order."""
    cars, units = _sides(root / "vehicle-side"), _sides(root / "infrastructure-side")
    table = root / "cooperative" / INFO_FILE
    keys = ("vehicle_pointcloud_path", "infrastructure_pointcloud_path", "cooperative_label_path")
    with reading(table):
        pairs = [
            Pair(
                _side(cars, row[keys[0]]),
                _side(units, row[keys[1]]),
                root / _posix(row[keys[2]]),
                _offset(row.get("system_error_offset")),
            )
            for row in rows(table, *keys)
        ]
    if not pairs:
        raise PrbiError(f"{table} lists no pair of sweeps")
    pairs.sort(key=lambda p: (p.car.stamp_ns, abs(p.roadside.stamp_ns - p.car.stamp_ns)))
    scenes = [[pairs[0]]]
    for pair in pairs[1:]:
        last = scenes[-1][-1]
        gap_ns = pair.car.stamp_ns - last.car.stamp_ns
        if gap_ns > _LONGEST_GAP_NS or pair.batch() != last.batch():
            scenes.append([pair])
        elif gap_ns:
            scenes[-1].append(pair)
    if repeated := len(pairs) - sum(map(len, scenes)):
        _log.warning(
            "%s: %d pairs are left out, as they repeat a sweep of the car", table, repeated
        )
    return scenes


def _sides(folder: Path) -> dict[str, Side]:
    sides = {}
    with reading(folder / INFO_FILE):
        for row in rows(folder / INFO_FILE, "pointcloud_path"):
            name, stamp_us = _posix(row["pointcloud_path"]).name, row.get("pointcloud_timestamp")
            if not str(stamp_us).isdecimal() or len(str(stamp_us)) > 16:
                raise ValueError(f"the stamp of {name} is {stamp_us!r}, not whole microseconds")
            sides[name] = Side(folder, row, int(str(stamp_us)) * 1000)
    return sides


def _side(sides: dict[str, Side], cloud: str) -> Side:
    if _posix(cloud).name not in sides:
        raise ValueError(f"it names {cloud}, which that side's {INFO_FILE} does not list")
    return sides[_posix(cloud).name]


def _offset(stated: Any) -> tuple[float, float]:
    """The data set writes empty text where it states none, for the whole or for each part."""
    if not stated or (isinstance(stated, dict) and not any(stated.values())):
        return 0.0, 0.0
    return float(numbers(stated, "delta_x", ())), float(numbers(stated, "delta_y", ()))


def _posix(path: str) -> PurePosixPath:
    return PurePosixPath(path.replace("\\", "/"))
