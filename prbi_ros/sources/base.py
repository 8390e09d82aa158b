"""What every source of recorded or simulated traffic provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.intensity import joined, scaled
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.sources.region import Region

FIRST_STAMP_NS = 1_000_000_000
"""Where sources that only count their frames begin. ROS reads time zero as "no time yet"."""
ROADSIDE_ID = "rsu"


@dataclass(frozen=True, eq=False)
class Sweep:
    """One vehicle's part of one frame, in REP 103 axes."""

    map_from_lidar: Array
    points: Array | None = None
    """N x 3 float32 in the LiDAR's frame. None when not asked for, or when `packet` is given."""
    hits: frozenset[int] = frozenset()
    """The ids of the labels that this LiDAR hit, cars and others."""
    packet: FeaturePacket | None = None
    """The features, where they were recorded in place of the cloud."""
    stamp_ns: int | None = None
    """When the sweep was taken. None means at the frame's stamp."""
    intensity: Array | None = None
    """N float32 from 0 to 1, where the source has it."""

    @classmethod
    def of_cloud(cls, map_from_lidar: Array, cloud: Array | None, **fields: Any) -> Sweep:
        """Make a sweep of N x 3 float32, or of N x 4 with intensity on any usual scale."""
        if cloud is None or cloud.shape[1] == 3:
            return cls(map_from_lidar, cloud, **fields)
        return cls(map_from_lidar, cloud[:, :3].copy("K"), intensity=scaled(cloud[:, 3]), **fields)

    def cloud(self, intensity: bool) -> Array | None:
        """Return the points for a model, given its `needs_intensity`."""
        if self.points is None or not intensity:
            return self.points
        return joined(self.points, self.intensity)


@dataclass(frozen=True, eq=False)
class SourceFrame:
    """All sweeps of one moment. The ego is always among them; a peer may be missing."""

    stamp_ns: int
    sweeps: Mapping[str, Sweep]
    labels: Boxes | None
    """Every labelled car, with its id. None when the source has no labels."""
    labelled: Region | None = None
    """Where labels exist, if not everywhere. A box elsewhere is neither right nor wrong."""
    others: Boxes = field(default_factory=Boxes.of)
    """The labelled road users that are not cars, with their classes, and ids that no car has."""

    def seen_labels(self) -> Boxes | None:
        """Return the cars that any vehicle's LiDAR hit."""
        return None if self.labels is None else self._seen(self.labels)

    def seen_others(self) -> Boxes:
        """Return the other road users that any vehicle's LiDAR hit."""
        return self._seen(self.others)

    def _seen(self, labels: Boxes) -> Boxes:
        hits = [hit for sweep in self.sweeps.values() for hit in sweep.hits]
        return labels[np.isin(labels.ids, hits)]


class Source(ABC):
    """A scene whose frames can be read in any order."""

    name: str
    """What the scene is, for people."""
    vehicle_ids: tuple[str, ...]
    """The ego first. Each id is a valid ROS name token, since it is the vehicle's namespace."""
    model_ids: tuple[str, ...] = ()
    """Of the features that it holds in place of clouds, in the order of the vehicles."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of frames."""

    @abstractmethod
    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame, with or without its points."""
