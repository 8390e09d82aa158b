"""Joins the tables of V2X-Sim into scenes, keeping only the rows that those scenes need."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, pose_from_quaternion, yaw_of
from prbi_ros.sources.classes import LabelClasses
from prbi_ros.sources.files import numbers, reading
from prbi_ros.sources.json_rows import Row, rows

T = TypeVar("T")
ROADSIDE_AGENT = 0
_TEST_SCENES = (5, 8, 19, 27, 28, 29, 91, 92, 96, 97)
_VALIDATION_SCENES = (1, 3, 4, 63, 65, 68, 76, 78, 79, 84)
_FULL_SET_SCENES = 100
_LIDAR_CHANNEL = re.compile(r"LIDAR_(?:TOP|CONCAT)(?:_id_([0-9]+))?")


@dataclass(frozen=True, eq=False)
class Cloud:
    """Where one sweep is stored, and where it was taken."""

    path: Path
    map_from_lidar: Array


@dataclass(eq=False)
class Sample:
    """One moment of a scene."""

    timestamp: float
    clouds: dict[int, Cloud] = field(default_factory=dict)
    """By agent number."""
    labels: Boxes = field(default_factory=Boxes.of)
    """Of every class."""


def find_tables(folder: Path) -> Path | None:
    """Return the folder of tables, whatever its version is called. The full set wins over mini."""
    for candidate in (folder, *sorted(folder.glob("v*")), *sorted(folder.glob("*"))):
        if any(candidate.glob("sample_data.json")) or any(candidate.glob("ego_pose.json")):
            return candidate
    return None


class Index:
    """The scenes of one folder of tables."""

    def __init__(self, tables: Path) -> None:
        self._tables = tables
        self._scenes = list(rows(self._path("scene"), "token", "name"))
        if not self._scenes:
            raise PrbiError(f"{self._path('scene')} lists no scene")
        self.names = [scene["name"] for scene in self._scenes]

    def split(self, name: str) -> list[int]:
        """Return the scenes of an official split. Only the full set is split: mini is one scene."""
        everything = range(len(self._scenes))
        if not name or len(everything) != _FULL_SET_SCENES:
            return list(everything)
        held_out = {"test": _TEST_SCENES, "val": _VALIDATION_SCENES}
        train = [i for i in everything if i not in _TEST_SCENES + _VALIDATION_SCENES]
        return list(held_out.get(name, train))

    def samples(self, scenes: Sequence[int]) -> list[list[Sample]]:
        """Return each scene's samples in order of time, with one pass over each table."""
        by_scene: dict[str, list[Sample]] = {self._scenes[i]["token"]: [] for i in scenes}
        by_token = {}
        with reading(self._path("sample")):
            for row in rows(self._path("sample"), "token", "scene_token"):
                if row["scene_token"] in by_scene:
                    by_token[row["token"]] = sample = Sample(_timestamp(row))
                    by_scene[row["scene_token"]].append(sample)
        self._add_clouds(by_token)
        self._add_labels(by_token)
        return [
            sorted(by_scene[self._scenes[i]["token"]], key=lambda sample: sample.timestamp)
            for i in scenes
        ]

    def _add_clouds(self, samples: Mapping[str, Sample]) -> None:
        agents = {
            row["token"]: int(channel[1] or 1)  # nuScenes and T4 have one LiDAR, on a car
            for row in rows(self._path("sensor"), "token", "channel")
            if (channel := _LIDAR_CHANNEL.fullmatch(row["channel"]))
        }
        mounts = {
            row["token"]: row
            for row in rows(self._path("calibrated_sensor"), "token", "sensor_token")
            if row["sensor_token"] in agents
        }
        keys = ("sample_token", "calibrated_sensor_token", "ego_pose_token", "filename")
        sweeps = [
            row
            for row in rows(self._path("sample_data"), *keys)
            if row["sample_token"] in samples and row["calibrated_sensor_token"] in mounts
        ]
        needed = {row["ego_pose_token"] for row in sweeps}
        poses = {
            r["token"]: r for r in rows(self._path("ego_pose"), "token") if r["token"] in needed
        }
        # Where a sample has several sweeps of one LiDAR, the key frame comes last and stays.
        for row in sorted(sweeps, key=lambda row: bool(row.get("is_key_frame"))):
            mount = mounts[row["calibrated_sensor_token"]]
            with reading(self._path("ego_pose")):
                map_from_agent = _pose(_find(poses, row["ego_pose_token"]))
            with reading(self._path("calibrated_sensor")):
                map_from_lidar = map_from_agent @ _pose(mount)
            cloud = Cloud(self._tables.parent / row["filename"].replace("\\", "/"), map_from_lidar)
            samples[row["sample_token"]].clouds[agents[mount["sensor_token"]]] = cloud

    def _add_labels(self, samples: Mapping[str, Sample]) -> None:
        names = {r["token"]: r["name"] for r in rows(self._path("category"), "token", "name")}
        instances = {
            row["token"]: (number, row["category_token"])
            for number, row in enumerate(rows(self._path("instance"), "token", "category_token"))
        }
        classes = LabelClasses()
        found: dict[str, dict[int, tuple[list[float], int]]] = {token: {} for token in samples}
        for row in rows(self._path("sample_annotation"), "sample_token", "instance_token"):
            if row["sample_token"] not in samples:
                continue
            with reading(self._path("instance")):
                number, category = _find(instances, row["instance_token"])
            with reading(self._path("category")):
                name = _find(names, category)
            with reading(self._path("sample_annotation")):
                width, length, height = numbers(row, "size", (3,))
                if kind := classes.of(name, length, width):
                    pose = _pose(row)
                    box = [*pose[:3, 3], length, width, height, yaw_of(pose)]
                    found[row["sample_token"]][number] = box, kind
        for token, labels in found.items():
            boxes, kinds = [box for box, _ in labels.values()], [k for _, k in labels.values()]
            samples[token].labels = Boxes.of(boxes, ids=list(labels), classes=kinds)
        classes.report(self._path("category"))

    def _path(self, table: str) -> Path:
        return self._tables / f"{table}.json"


def _find(table: Mapping[str, T], token: str) -> T:
    if token not in table:
        raise ValueError(f"no row has the token {token!r}, which another table refers to")
    return table[token]


def _pose(row: Row) -> Array:
    w, x, y, z = numbers(row, "rotation", (4,))
    return pose_from_quaternion(numbers(row, "translation", (3,)), (x, y, z, w))


def _timestamp(row: Row) -> float:
    value = row.get("timestamp")
    if not isinstance(value, int | float) or not 0 <= value < 2**52:
        raise ValueError(f"sample {row['token']} has the timestamp {value!r}")
    return value
