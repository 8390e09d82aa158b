"""The settings that choose a scene."""

from __future__ import annotations

from dataclasses import dataclass

from prbi_ros.settings import Settings, setting


@dataclass(frozen=True)
class SourceConfig(Settings):
    """Which traffic to run on."""

    path: str = setting("builtin", "`builtin`, or a recording. Its files tell its format.")
    scene: str = setting(
        "",
        "The scene of a data set that holds several. For `builtin`: urban, suburban or "
        "intersection; empty lets the seed choose.",
    )
    frames: int = setting(0, "Frames to run; 0 is the source's own (100 built in).", low=0)
    vehicles: int = setting(0, "Fleet size; 0 is the source's own (5 built in).", low=0, high=64)
