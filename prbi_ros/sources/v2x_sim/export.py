"""Writes a labelled scene in the layout of V2X-Sim, which the nuScenes devkit opens."""

from __future__ import annotations

import hashlib
import json
import math
import shutil
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from PIL import Image

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, quaternion_of
from prbi_ros.sources.base import ROADSIDE_ID, Source, SourceFrame, Sweep
from prbi_ros.sources.hits import count_hits
from prbi_ros.sources.json_rows import Row
from prbi_ros.sources.v2x_sim.index import ROADSIDE_AGENT
from prbi_ros.sources.v2x_sim.source import VALUES_PER_POINT

VERSION = "v2.0-mini"
_SCENE = "scene_0"
_MAP_FILE = "maps/blank.png"
_TABLES = (
    *("attribute", "calibrated_sensor", "category", "ego_pose", "instance", "log", "map"),
    *("sample", "sample_annotation", "sample_data", "scene", "sensor", "visibility"),
)
_LABELLED_WITHIN_M = 100.0


def export_scene(source: Source, root: Path, on_frame: Callable[[], object] | None = None) -> None:
    """Write `source` into a new or empty folder. After a failure, the folder is empty again."""
    try:
        root.mkdir(parents=True, exist_ok=True)
        if any(root.iterdir()):
            raise PrbiError(f"{root} is not empty; choose a new folder")
        try:
            writer = _Writer(source, root)
            for index in range(len(source)):
                writer.add(index, source.frame(index))
                if on_frame:
                    on_frame()
            writer.finish()
        except BaseException:
            for folder in ("sweeps", "maps", VERSION):
                shutil.rmtree(root / folder, ignore_errors=True)
            raise
    except OSError as error:
        raise PrbiError(f"cannot write {root}: {error.strerror or error}") from None


class _Writer:
    def __init__(self, source: Source, root: Path) -> None:
        self._root, self._description = root, source.name
        cars = [v for v in source.vehicle_ids if v != ROADSIDE_ID]
        agents = {v: cars.index(v) + 1 if v in cars else ROADSIDE_AGENT for v in source.vehicle_ids}
        self._channels = {v: f"LIDAR_TOP_id_{agent}" for v, agent in agents.items()}
        self._tables: dict[str, list[Row]] = {name: [] for name in _TABLES}
        self._sweeps: dict[str, list[Row]] = {channel: [] for channel in self._channels.values()}
        self._tracks: dict[int, list[Row]] = {}
        self._row("category", name="vehicle.car", description="A simulated car.")
        self._row("visibility", level="v0-100", description="Not measured.")
        for channel in self._sweeps:
            (root / "sweeps" / channel).mkdir(parents=True)
            sensor = self._row("sensor", channel, channel=channel, modality="lidar")
            mount = {"sensor_token": sensor["token"], "camera_intrinsic": [], **_pose(np.eye(4))}
            self._row("calibrated_sensor", channel, **mount)

    def add(self, index: int, frame: SourceFrame) -> None:
        """Write one frame's clouds, and keep its rows."""
        timestamp = frame.stamp_ns // 1000
        sample = self._row("sample", index, timestamp=timestamp, scene_token=_token("scene"))
        labels = _near(frame.labels or Boxes.of(), list(frame.sweeps.values()))
        hits = np.zeros(len(labels), np.int64)
        for vehicle, sweep in frame.sweeps.items():
            assert sweep.points is not None
            self._add_sweep(self._channels[vehicle], index, sample, sweep)
            hits += count_hits(sweep.points, sweep.map_from_lidar, labels)
        for car, box, count in zip(labels.ids.tolist(), labels.values.tolist(), hits, strict=True):
            length, width, height, yaw = box[3:]
            annotation = self._row(
                "sample_annotation",
                (index, car),
                sample_token=sample["token"],
                instance_token=_token("instance", car),
                visibility_token=_token("visibility"),
                attribute_tokens=[],
                translation=box[:3],
                size=[width, length, height],
                rotation=[math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)],
                num_lidar_pts=int(count),
                num_radar_pts=0,
            )
            self._tracks.setdefault(car, []).append(annotation)

    def finish(self) -> None:
        """Link the rows through time, and write the tables."""
        samples = self._tables["sample"]
        for chain in (samples, *self._sweeps.values(), *self._tracks.values()):
            _link(chain)
        for car, track in self._tracks.items():
            self._row(
                "instance",
                car,
                category_token=_token("category"),
                nbr_annotations=len(track),
                first_annotation_token=track[0]["token"],
                last_annotation_token=track[-1]["token"],
            )
        log = self._row("log", logfile="", vehicle="", date_captured="", location="simulation")
        self._row(
            "scene",
            name=_SCENE,
            description=self._description,
            log_token=log["token"],
            nbr_samples=len(samples),
            first_sample_token=samples[0]["token"],
            last_sample_token=samples[-1]["token"],
        )
        # The devkit refuses a log that has no map image.
        self._row("map", log_tokens=[log["token"]], category="semantic_prior", filename=_MAP_FILE)
        for folder in ("maps", VERSION):
            (self._root / folder).mkdir()
        Image.new("L", (16, 16)).save(self._root / _MAP_FILE)
        for name, table in self._tables.items():
            (self._root / VERSION / f"{name}.json").write_text(json.dumps(table, indent=0))

    def _add_sweep(self, channel: str, index: int, sample: Row, sweep: Sweep) -> None:
        assert sweep.points is not None
        filename = f"sweeps/{channel}/{_SCENE}_{index:06d}.pcd.bin"
        padded = np.pad(sweep.points, ((0, 0), (0, VALUES_PER_POINT - 3)))
        (self._root / filename).write_bytes(padded.astype("<f4").tobytes())
        timestamp = sample["timestamp"]
        pose = self._row("ego_pose", filename, timestamp=timestamp, **_pose(sweep.map_from_lidar))
        row = self._row(
            "sample_data",
            filename,
            sample_token=sample["token"],
            ego_pose_token=pose["token"],
            calibrated_sensor_token=_token("calibrated_sensor", channel),
            timestamp=timestamp,
            filename=filename,
            fileformat="pcd",
            is_key_frame=True,
            width=0,
            height=0,
        )
        self._sweeps[channel].append(row)

    def _row(self, table: str, key: object = "", /, **fields: object) -> Row:
        row = {"token": _token(table, key), **fields}
        self._tables[table].append(row)
        return row


def _token(table: str, key: object = "") -> str:
    return hashlib.sha256(f"{table} {key}".encode()).hexdigest()[:32]


def _pose(pose: Array) -> Row:
    x, y, z, w = quaternion_of(pose).tolist()
    return {"translation": pose[:3, 3].tolist(), "rotation": [w, x, y, z]}


def _near(labels: Boxes, sweeps: Sequence[Sweep]) -> Boxes:
    sensors = np.array([sweep.map_from_lidar[:2, 3] for sweep in sweeps])
    return labels[np.linalg.norm(labels.xy[:, None] - sensors, axis=2).min(1) < _LABELLED_WITHIN_M]


def _link(chain: Sequence[Row]) -> None:
    for row in chain:
        row["prev"] = row["next"] = ""
    for earlier, later in pairwise(chain):
        earlier["next"], later["prev"] = later["token"], earlier["token"]
