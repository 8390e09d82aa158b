"""A folder of bare PCD files as a source: one vehicle, no poses and no labels."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from prbi_ros.sources.base import FIRST_STAMP_NS, Source, SourceFrame, Sweep
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.files import read_all
from prbi_ros.sources.pcd import check_pcd, read_pcd
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.selection import first_frames, first_vehicles

_FRAME_NS = 100_000_000
_DIGITS = re.compile(r"[0-9]+")
_log = logging.getLogger(__name__)


def find_clouds(path: Path) -> list[Path]:
    """Return a PCD file, or those of a folder with 9.pcd before 10.pcd."""
    files = list(path.iterdir()) if path.is_dir() else [path]
    clouds = [p for p in files if p.suffix.lower() == ".pcd" and not p.name.startswith(".")]
    return sorted(clouds, key=lambda p: _DIGITS.sub(lambda number: number[0].zfill(20), p.name))


class Clouds(Recording):
    layout = "a folder of .pcd files"

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths

    @classmethod
    def find(cls, path: Path) -> Clouds | None:
        paths = find_clouds(path)
        return cls(paths) if paths else None

    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        return [CloudsSource(self._paths, config.frames, config.vehicles)]


class CloudsSource(Source):
    """Ten sweeps a second from a LiDAR that is taken to stand at the map's origin."""

    def __init__(self, paths: Sequence[Path], frames: int = 0, vehicles: int = 0) -> None:
        self.name = f"clouds of {paths[0].parent.name}"
        self.vehicle_ids = tuple(first_vehicles(["vehicle_0"], vehicles, self.name))
        self._paths = first_frames(paths, frames, self.name)
        read_all(check_pcd, self._paths)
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
        sweep = Sweep(np.eye(4), read_pcd(self._paths[index]) if clouds else None)
        return SourceFrame(FIRST_STAMP_NS + index * _FRAME_NS, {self.vehicle_ids[0]: sweep}, None)
