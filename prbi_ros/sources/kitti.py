"""KITTI's object layout as a source: unrelated sweeps of one car, labelled in its camera's view."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.sources.base import FIRST_STAMP_NS, Source, SourceFrame, Sweep
from prbi_ros.sources.classes import LabelClasses, cars_and_others
from prbi_ros.sources.cloud_files import check_cloud, read_cloud
from prbi_ros.sources.clouds import find_clouds
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.files import numbers, read_all, read_text, reading, rigid
from prbi_ros.sources.hits import hits_of
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.region import Region
from prbi_ros.sources.selection import first_frames, first_vehicles

_CLOUD_FOLDERS = ("velodyne", "velodyne_reduced")
_VALUES_PER_POINT = 4
_LABEL_COLUMNS = 15
_IDS_PER_FRAME = 10_000
_GAP_NS = 60_000_000_000
"""Far longer than any tracker or defense remembers, since each sweep is of another place."""
_VIEW_DEG = (-40.0, 40.0)


class KittiObject(Recording):
    layout = "KITTI object (velodyne/<frame>.bin beside label_2/ or calib/)"

    def __init__(self, clouds: list[Path]) -> None:
        self._clouds = clouds

    @classmethod
    def find(cls, path: Path) -> KittiObject | None:
        roots = (path, path / "training", path / "testing")
        folders = [root / name for root in roots for name in _CLOUD_FOLDERS]
        for folder in [path] if path.name in _CLOUD_FOLDERS else folders:
            has_labels = (folder.parent / "label_2").is_dir()
            fits = has_labels or any(folder.parent.glob("calib/[0-9]*.txt"))
            if fits and (clouds := find_clouds(folder)):
                return cls(clouds)
        return None

    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        return [KittiSource(self._clouds, config.frames, config.vehicles)]


class KittiSource(Source):
    """Each sweep is taken at the map's origin, a minute after the one before."""

    def __init__(self, clouds: Sequence[Path], frames: int = 0, vehicles: int = 0) -> None:
        self._root = clouds[0].parent.parent
        self.name = f"KITTI {self._root.name}"
        self.vehicle_ids = tuple(first_vehicles(["vehicle_0"], vehicles, self.name))
        self._clouds = first_frames(clouds, frames, self.name)
        classes = LabelClasses()
        read = read_all(lambda index: self._read(index, classes), range(len(self._clouds)))
        self._labels = list(read.values())
        classes.report(self._root)

    def __len__(self) -> int:
        return len(self._clouds)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one sweep. The labels do not say which were hit, so the cloud is always read."""
        if not 0 <= index < len(self):
            raise IndexError(f"{self.name} has no frame {index}")
        points = read_cloud(self._clouds[index], _VALUES_PER_POINT, intensity=True)
        stamp_ns, pose, labels = FIRST_STAMP_NS + index * _GAP_NS, np.eye(4), self._labels[index]
        hits = frozenset() if labels is None else hits_of(points[:, :3], pose, labels)
        sweeps = {self.vehicle_ids[0]: Sweep.of_cloud(pose, points if clouds else None, hits=hits)}
        if labels is None:
            return SourceFrame(stamp_ns, sweeps, None)
        labelled = Region.view(pose, _VIEW_DEG)
        cars, others = cars_and_others(labels[labelled(labels.xy)])
        return SourceFrame(stamp_ns, sweeps, cars, labelled, others)

    def _read(self, index: int, classes: LabelClasses) -> Boxes | None:
        check_cloud(self._clouds[index], _VALUES_PER_POINT)
        if not (self._root / "label_2").is_dir():
            return None
        name = f"{self._clouds[index].stem}.txt"
        lidar_from_camera = _read_calibration(self._root / "calib" / name)
        rows, kinds = _read_labels(self._root / "label_2" / name, lidar_from_camera, classes)
        return Boxes.of(rows, ids=index * _IDS_PER_FRAME + np.arange(len(rows)), classes=kinds)


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if words := line.partition("#")[0].replace(":", " ").split():
            yield number, words


def _read_calibration(path: Path) -> Array:
    """Return the transform from the rectified camera's frame to the LiDAR's."""
    with reading(path):
        entries = {words[0]: words[1:] for _, words in _lines(path)}
        rectified, camera_from_lidar = np.eye(4), np.eye(4)
        rectified[:3, :3] = numbers(entries, "R0_rect", (9,)).reshape(3, 3)
        camera_from_lidar[:3] = numbers(entries, "Tr_velo_to_cam", (12,)).reshape(3, 4)
        return np.linalg.inv(rigid(rectified @ camera_from_lidar, "R0_rect x Tr_velo_to_cam"))


def _read_labels(
    path: Path, lidar_from_camera: Array, classes: LabelClasses
) -> tuple[list[list[float]], list[int]]:
    rows, kinds = [], []
    with reading(path):
        for number, words in _lines(path):
            if len(words) not in (_LABEL_COLUMNS, _LABEL_COLUMNS + 1):  # a score may follow
                raise ValueError(f"line {number} has {len(words)} columns, not {_LABEL_COLUMNS}")
            place = f"the box on line {number}"
            height, width, length, x, y, z, turn = numbers({place: words[8:15]}, place, (7,))
            if min(height, width, length) > 0 and (kind := classes.of(words[0], length, width)):
                # The camera's y points down, and a label gives the middle of its underside.
                centre = lidar_from_camera @ (x, y - height / 2, z, 1)
                ahead = lidar_from_camera @ (math.cos(turn), 0, -math.sin(turn), 0)
                rows.append([*centre[:3], length, width, height, math.atan2(ahead[1], ahead[0])])
                kinds.append(kind)
    return rows, kinds
