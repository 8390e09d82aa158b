"""A folder of bare clouds as a source: one vehicle, and no labels."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array, invert, transform_points
from prbi_ros.perception.intensity import scaled
from prbi_ros.sources.base import FIRST_STAMP_NS, Source, SourceFrame, Sweep
from prbi_ros.sources.cloud_files import SUFFIXES, check_cloud, read_with_viewpoint
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.files import read_all
from prbi_ros.sources.pcd import viewpoint_of
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.selection import first_frames, first_vehicles

_FRAME_NS = 100_000_000
_DIGITS = re.compile(r"[0-9]+")
_UNIX_TIME = re.compile(r"(?<![0-9])([12][0-9]{9})[._]?([0-9]{3,9})(?![0-9])")
_KITTI_FOLDERS = ("velodyne", "velodyne_points/data", "data")
_FARTHEST_SWEEP_M = 200.0
_CLEARLY_NEARER = 0.4
_CLEARLY_SHARPER = 1.2
_log = logging.getLogger(__name__)


class Clouds(Recording):
    layout = "a folder of .pcd, .ply or .bin clouds"

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths

    @classmethod
    def find(cls, path: Path) -> Clouds | None:
        for folder in (path, *(path / name for name in _KITTI_FOLDERS)):
            if paths := find_clouds(folder):
                return cls(paths)
        return None

    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        return [CloudsSource(self._paths, config.frames, config.vehicles)]


def find_clouds(path: Path) -> list[Path]:
    """Return a cloud, or those of a folder with 9.pcd before 10.pcd."""
    files = list(path.iterdir()) if path.is_dir() else [path] if path.exists() else []
    clouds = [p for p in files if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
    first = min((p.suffix.lower() for p in clouds), key=SUFFIXES.index, default="")
    kept = [p for p in clouds if p.suffix.lower() == first]
    if len(kept) < len(clouds):
        left_out = len(clouds) - len(kept)
        _log.warning("%s: its %s files are read, and %d other clouds not", path, first, left_out)
    return sorted(kept, key=lambda p: _DIGITS.sub(lambda number: number[0].zfill(20), p.name))


class CloudsSource(Source):
    """Sweeps of a LiDAR that stands at the map's origin, or at each PCD file's VIEWPOINT."""

    def __init__(self, paths: Sequence[Path], frames: int = 0, vehicles: int = 0) -> None:
        self.name = f"clouds of {paths[0].parent.name}"
        self.vehicle_ids = tuple(first_vehicles(["vehicle_0"], vehicles, self.name))
        self._paths = first_frames(paths, frames, self.name)
        self._stamps_ns = _stamps_ns(self._paths)
        self._poses = list(read_all(_checked_pose, self._paths).values())
        farthest = np.argmax([np.hypot(*pose[:2, 3]) for pose in self._poses])
        self._in_map = _is_in_map(self._paths[int(farthest)])
        if paths[0].with_suffix(".yaml").is_file():
            _log.warning(
                "%s is read as bare clouds, without its poses and labels; if it is one agent of an "
                "OPV2V or V2V4Real scenario, give the folder above it",
                paths[0].parent,
            )

    def __len__(self) -> int:
        return len(self._paths)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one sweep."""
        if not 0 <= index < len(self):
            raise IndexError(f"{self.name} has no frame {index}")
        pose, points, intensity = self._poses[index], None, None
        if clouds:
            cloud = read_with_viewpoint(self._paths[index])[0]
            points, intensity = cloud[:, :3], scaled(cloud[:, 3:])
            with np.errstate(over="ignore", invalid="ignore"):
                if self._in_map and not np.array_equal(pose, np.eye(4)):
                    points = transform_points(invert(pose), points)
                points = points.astype(np.float32)
        sweep = Sweep(pose, points, intensity=intensity)
        return SourceFrame(self._stamps_ns[index], {self.vehicle_ids[0]: sweep}, None)


def _checked_pose(path: Path) -> Array:
    if path.suffix.lower() == ".pcd":
        return viewpoint_of(path)
    check_cloud(path)
    return np.eye(4)


def _is_in_map(path: Path) -> bool:
    """Programs differ on whether a file with a VIEWPOINT holds map points or the sensor's own.

    A sweep is densest around its sensor. Where the viewpoint is too near the origin for that to
    tell, the beams do: only from the sensor do the points share a few elevations.
    """
    cloud, pose = read_with_viewpoint(path)
    points = cloud[:, :3]
    points = points[(np.abs(points) < 1e9).all(axis=1) & points.any(axis=1)].astype(np.float64)
    if not len(points):
        return True
    moved = transform_points(invert(pose), points)
    from_viewpoint, from_origin = np.hypot(*moved[:, :2].T), np.hypot(*points[:, :2].T)
    nearest_m = min(from_viewpoint.min(), from_origin.min())
    if nearest_m > _FARTHEST_SWEEP_M:
        raise PrbiError(
            f"{path}: the nearest point is {nearest_m:.0f} m from the sensor. Save the points in "
            "metres in the LiDAR's frame, or as PCD with the LiDAR's pose in VIEWPOINT"
        )
    nearer = np.log1p(from_origin).mean() - np.log1p(from_viewpoint).mean()
    if abs(nearer) > _CLEARLY_NEARER:
        return bool(nearer > 0)
    sharper = _beam_sharpness(moved) / _beam_sharpness(points)
    if 1 / _CLEARLY_SHARPER < sharper < _CLEARLY_SHARPER and not np.allclose(pose, np.eye(4)):
        _log.warning(
            "%s: the points do not show which frame they are in; they are taken to be in the "
            "VIEWPOINT's, as PCL defines it, and not in the LiDAR's",
            path,
        )
    return sharper > 1 / _CLEARLY_SHARPER


def _beam_sharpness(points: Array) -> float:
    """Return how much the elevations crowd into narrow bands, against wide ones."""
    elevations = np.degrees(np.arctan2(points[:, 2], np.hypot(*points[:, :2].T)))
    narrow, wide = (np.histogram(elevations, bins, (-90, 90))[0] for bins in (1800, 45))
    return float(narrow @ narrow / (wide @ wide))


def _stamps_ns(paths: Sequence[Path]) -> list[int]:
    """Return the Unix times in the names, as tools that unpack a bag write them, or else 10 Hz."""
    found = [_UNIX_TIME.search(path.name) for path in paths]
    stamps = [int(time[1] + time[2].ljust(9, "0")) for time in found if time]
    if len(stamps) == len(paths) and all(a < b for a, b in pairwise(stamps)):
        return stamps
    return [FIRST_STAMP_NS + index * _FRAME_NS for index in range(len(paths))]
