"""What every source of recorded or simulated traffic provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.packet import FeaturePacket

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
    """The ids of the labels that this LiDAR hit."""
    packet: FeaturePacket | None = None
    """The features, where they were recorded in place of the cloud."""


@dataclass(frozen=True, eq=False)
class SourceFrame:
    """All sweeps of one moment. The ego is always among them; a peer may be missing."""

    stamp_ns: int
    sweeps: Mapping[str, Sweep]
    labels: Boxes | None
    """Every labelled car, with its id. None when the source has no labels."""

    def seen_labels(self) -> Boxes | None:
        """Return the cars that any vehicle's LiDAR hit."""
        if self.labels is None:
            return None
        hits = [hit for sweep in self.sweeps.values() for hit in sweep.hits]
        return self.labels[np.isin(self.labels.ids, hits)]


class Source(ABC):
    """A scene whose frames can be read in any order."""

    name: str
    """What the scene is, for people."""
    vehicle_ids: tuple[str, ...]
    """The ego first. Each id is a valid ROS name token, since it is the vehicle's namespace."""

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of frames."""

    @abstractmethod
    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame, with or without its points."""
