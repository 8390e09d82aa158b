"""What a data format provides, so that `sources.open` can list and open its scenes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

from prbi_ros.sources.base import Source
from prbi_ros.sources.config import SourceConfig


class Recording(ABC):
    """The scenes under one path. A new format subclasses this, and joins `sources.open.FORMATS`."""

    layout: ClassVar[str]
    """How to recognise the format, for the message that lists them all."""
    names: Sequence[str] = ("",)
    """The values of `source.scene`. A recording that is one scene leaves it unnamed."""

    @classmethod
    @abstractmethod
    def find(cls, path: Path) -> Recording | None:
        """Return the recording at an existing path, or None if that is in another format."""

    @abstractmethod
    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        """Open the scenes at those places in `names`, and check their files."""

    def split(self, name: str) -> list[int]:
        """Return the scenes of train, val or test. A recording without splits gives them all."""
        return list(range(len(self.names)))
