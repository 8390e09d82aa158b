"""A bag as a recording of one scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from prbi_ros.sources.bag.source import BagSource
from prbi_ros.sources.bag.storage import is_bag
from prbi_ros.sources.base import Source
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.selection import Excerpt


@dataclass
class BagRecording(Recording):
    layout = "a bag (its folder, or an .mcap or .db3 file)"
    path: Path

    @classmethod
    def find(cls, path: Path) -> BagRecording | None:
        return cls(path) if is_bag(path) else None

    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        return [Excerpt(BagSource(self.path, config), config.frames, config.vehicles)]
