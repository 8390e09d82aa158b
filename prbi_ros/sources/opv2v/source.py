"""A scenario folder, `<agent>/<frame>.{yaml,pcd,bin}`, as a source."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.sources.base import FIRST_STAMP_NS, ROADSIDE_ID, Source, SourceFrame, Sweep
from prbi_ros.sources.classes import LabelClasses, cars_and_others
from prbi_ros.sources.cloud_files import SUFFIXES, check_cloud, read_cloud
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.files import read_all
from prbi_ros.sources.opv2v.record import Record, read_record
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.selection import first_frames, first_vehicles

_SPLIT_FOLDERS = {"train": ("train",), "val": ("validate", "val"), "test": ("test",)}
_AGENT = re.compile(r"-?[0-9]+")
_FRAME_FILE = re.compile(r"([0-9]+)\.(yaml|pcd|ply|bin)")
_VALUES_PER_POINT = 4
_SIMULATOR_TICK_NS = 50_000_000
_REAL_TICK_NS = 100_000_000
_log = logging.getLogger(__name__)


def find_scenarios(folder: Path, depth: int = 2) -> list[Path]:
    """Return the scenarios of a data set's root, of one split, or the folder itself."""
    if _agents(folder):
        return [folder]
    children = _folders(folder) if depth else []
    return [found for child in children for found in find_scenarios(child, depth - 1)]


class Opv2v(Recording):
    """A scene is named by its path from the folder given, so its split comes first."""

    layout = "OPV2V, V2V4Real or V2X-Real (<scenario>/<agent>/<frame>.yaml)"

    def __init__(self, path: Path, scenarios: list[Path]) -> None:
        self._path, self._scenarios = path, scenarios
        self.names = [p.name if p == path else p.relative_to(path).as_posix() for p in scenarios]

    @classmethod
    def find(cls, path: Path) -> Opv2v | None:
        scenarios = find_scenarios(path) if path.is_dir() else []
        return cls(path, scenarios) if scenarios else None

    def split(self, name: str) -> list[int]:
        if not any("/" in scene for scene in self.names):
            return super().split(name)
        folders = _SPLIT_FOLDERS[name]
        chosen = [i for i, scene in enumerate(self.names) if scene.partition("/")[0] in folders]
        if not chosen:
            raise PrbiError(f"{self._path} has no scenario in a folder named {folders[0]}")
        return chosen

    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        return [Opv2vSource(self._scenarios[i], config.frames, config.vehicles) for i in scenes]


class Opv2vSource(Source):
    """One scenario of OPV2V, V2XSet, V2V4Real or V2X-Real. Every file is checked on opening.

    The ego is the first car in the order of the folders' names. Roadside units come last.
    """

    def __init__(self, folder: Path, frames: int = 0, vehicles: int = 0) -> None:
        self._folder = folder
        agents = first_vehicles(_agents(folder), vehicles, str(folder))
        files = {agent: _frame_files(agent) for agent in agents}
        stems = {agent: {path.stem for path in paths} for agent, paths in files.items()}
        self._stems = first_frames(sorted(stems[agents[0]], key=int), frames, str(folder))
        self._agents = {_vehicle_id(agent): agent for agent in agents}
        self.vehicle_ids = tuple(self._agents)

        present = [a / f"{stem}.yaml" for stem in self._stems for a in agents if stem in stems[a]]
        found = {path.suffix for paths in files.values() for path in paths}
        self._suffix = next((suffix for suffix in SUFFIXES if suffix in found), "")
        clouds = [path.with_suffix(self._suffix) for path in present if self._suffix]
        classes = LabelClasses()
        checked = read_all(lambda path: _read_or_check(path, classes), present + clouds)
        classes.report(folder)
        self._records = {path: record for path, record in checked.items() if record}
        self._simulated = self._records[present[0]].simulated
        for path, record in self._records.items():
            if record.simulated != self._simulated:
                raise PrbiError(f"{path}: lidar_pose has another shape than in {present[0]}")
        kind = self._data_set(sorted(map(int, stems[agents[0]])))
        self.name = f"{kind} {folder.resolve().name}"
        self._tick_ns = _SIMULATOR_TICK_NS if kind == "OPV2V" else _REAL_TICK_NS
        self._warn_of_gaps(stems, whole=not frames)

    def __len__(self) -> int:
        return len(self._stems)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame. Its labels are the union of what each agent's LiDAR hit."""
        if not 0 <= index < len(self):
            raise IndexError(f"{self.name} has no frame {index}")
        if clouds and not self._suffix:
            raise PrbiError(
                f"{self._folder} has no .pcd or .bin clouds, so it runs only in `prbi evaluate` "
                "with --model labels or --model omniscient"
            )
        stem, sweeps, seen = self._stems[index], {}, []
        for vehicle_id, agent in self._agents.items():
            record = self._records.get(agent / f"{stem}.yaml")
            if record is None:
                continue
            cloud = agent / f"{stem}{self._suffix}"
            points = read_cloud(cloud, _VALUES_PER_POINT, intensity=True) if clouds else None
            if points is not None and self._simulated:
                points[:, 1] *= -1
            hits = frozenset(record.labels.ids.tolist())
            sweeps[vehicle_id] = Sweep.of_cloud(record.map_from_lidar, points, hits=hits)
            seen.append(record.labels)
        labels = Boxes.join(seen)
        cars, others = cars_and_others(labels[np.unique(labels.ids, return_index=True)[1]])
        stamp_ns = FIRST_STAMP_NS + (int(stem) - int(self._stems[0])) * self._tick_ns
        return SourceFrame(stamp_ns, sweeps, cars, others=others)

    def _data_set(self, numbers: list[int]) -> str:
        """V2X-Real has OPV2V's poses, but names its classes and numbers its frames one by one."""
        if not self._simulated:
            return "V2V4Real"
        real = self._suffix == ".bin" or any(record.typed for record in self._records.values())
        step = min((later - earlier for earlier, later in pairwise(numbers)), default=1)
        return "V2X-Real" if real and step == 1 else "OPV2V"

    def _warn_of_gaps(self, stems: dict[Path, set[str]], whole: bool) -> None:
        """An agent with neither file of a frame is absent from it, which may not be intended."""
        everyone = sorted(set().union(*stems.values()), key=int)
        expected = [stem for stem in everyone if whole or int(stem) <= int(self._stems[-1])]
        for agent, own in stems.items():
            if lacking := [stem for stem in expected if stem not in own]:
                _log.warning(
                    "%s lacks %d of %d frames, first %s.yaml",
                    *(agent, len(lacking), len(expected), lacking[0]),
                )


def _read_or_check(path: Path, classes: LabelClasses) -> Record | None:
    if path.suffix == ".yaml":
        return read_record(path, classes)
    check_cloud(path, _VALUES_PER_POINT)
    return None


def _folders(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.is_dir() and not p.name.startswith("."))
    except PermissionError:  # such as lost+found on a data disk
        return []


def _agents(folder: Path) -> list[Path]:
    agents = [p for p in _folders(folder) if _AGENT.fullmatch(p.name) and _frame_files(p)]
    return sorted(agents, key=lambda agent: agent.name.startswith("-"))


def _frame_files(agent: Path) -> list[Path]:
    return [path for path in agent.iterdir() if _FRAME_FILE.fullmatch(path.name)]


def _vehicle_id(agent: Path) -> str:
    name = agent.name
    return f"{ROADSIDE_ID}_{name[1:]}" if name.startswith("-") else f"vehicle_{name}"
