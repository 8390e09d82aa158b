"""One scene of V2X-Sim as a source."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from prbi_ros.errors import PrbiError
from prbi_ros.sources.base import FIRST_STAMP_NS, ROADSIDE_ID, Source, SourceFrame, Sweep
from prbi_ros.sources.classes import cars_and_others
from prbi_ros.sources.cloud_files import check_cloud, read_cloud
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.files import read_all
from prbi_ros.sources.hits import hits_of
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.selection import first_frames, first_vehicles
from prbi_ros.sources.v2x_sim.index import ROADSIDE_AGENT, Index, Sample, find_tables

VALUES_PER_POINT = 5
_COUNTER_STEP_NS = 200_000_000
_LARGEST_COUNTER_STEP = 1000


class V2xSim(Recording):
    layout = "V2X-Sim or nuScenes (a folder with <version>/sample_data.json)"

    def __init__(self, tables: Path) -> None:
        self._index = Index(tables)
        self.names = self._index.names

    @classmethod
    def find(cls, path: Path) -> V2xSim | None:
        tables = find_tables(path.resolve()) if path.is_dir() else None
        return cls(tables) if tables else None

    def split(self, name: str) -> list[int]:
        return self._index.split(name)

    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        return [
            V2xSimSource(self.names[i], samples, config.frames, config.vehicles)
            for i, samples in zip(scenes, self._index.samples(scenes), strict=True)
        ]


class V2xSimSource(Source):
    """The ego is the first car. The roadside unit comes last, so a smaller fleet drops it first."""

    def __init__(
        self, name: str, samples: Sequence[Sample], frames: int = 0, vehicles: int = 0
    ) -> None:
        self.name = f"V2X-Sim {name}"
        found = {agent for sample in samples for agent in sample.clouds}
        if not found:
            raise PrbiError(f"{self.name} has no sweep of a LIDAR_TOP_id_<k> channel")
        order = sorted(found, key=lambda agent: (agent == ROADSIDE_AGENT, agent))
        agents = first_vehicles(order, vehicles, self.name)
        self._agents = {ROADSIDE_ID if a == ROADSIDE_AGENT else f"vehicle_{a}": a for a in agents}
        self.vehicle_ids = tuple(self._agents)
        self._samples = first_frames(
            [s for s in samples if agents[0] in s.clouds], frames, self.name
        )
        self._stamps_ns = _stamps_ns([sample.timestamp for sample in self._samples], self.name)
        paths = [s.clouds[a].path for s in self._samples for a in agents if a in s.clouds]
        read_all(lambda path: check_cloud(path, VALUES_PER_POINT), paths)

    def __len__(self) -> int:
        return len(self._samples)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame. The tables do not say who hit which car, so clouds are always read."""
        if not 0 <= index < len(self):
            raise IndexError(f"{self.name} has no frame {index}")
        sample, sweeps = self._samples[index], {}
        for vehicle_id, agent in self._agents.items():
            if cloud := sample.clouds.get(agent):
                points = read_cloud(cloud.path, VALUES_PER_POINT, intensity=True)
                hits = hits_of(points[:, :3], cloud.map_from_lidar, sample.labels)
                sweeps[vehicle_id] = Sweep.of_cloud(
                    cloud.map_from_lidar, points if clouds else None, hits=hits
                )
        cars, others = cars_and_others(sample.labels)
        return SourceFrame(self._stamps_ns[index], sweeps, cars, others=others)


def _stamps_ns(timestamps: Sequence[float], name: str) -> list[int]:
    """V2X-Sim counts frames at 5 Hz where nuScenes has microseconds. The steps tell which."""
    steps = [later - earlier for earlier, later in pairwise(timestamps)]
    if 0 in steps:
        raise PrbiError(f"{name}: two samples have the timestamp {timestamps[steps.index(0)]}")
    counted = min(steps, default=1) < _LARGEST_COUNTER_STEP
    unit_ns = _COUNTER_STEP_NS if counted else 1000
    return [FIRST_STAMP_NS + round((stamp - timestamps[0]) * unit_ns) for stamp in timestamps]
