"""The settings that choose a scene."""

from __future__ import annotations

from dataclasses import dataclass, field

from prbi_ros.settings.base import Settings, setting


@dataclass(frozen=True)
class BagConfig(Settings):
    """How a bag's topics become vehicles, where their names do not tell."""

    input: str = setting(
        "features",
        "What is replayed of a vehicle that has both in the bag.",
        choices=("features", "clouds"),
    )
    ego: str = setting("", "The vehicle that fuses; empty is the recorded ego, or else the first.")
    clouds: tuple[str, ...] = setting((), "VEHICLE=TOPIC for each cloud to use; empty finds them.")
    poses: tuple[str, ...] = setting((), "VEHICLE=TOPIC for each pose that is not found by itself.")
    max_skew_ms: float = setting(
        60.0, "How far a peer's stamp may lie from the ego's.", low=1, high=500
    )


@dataclass(frozen=True)
class SourceConfig(Settings):
    """Which traffic to run on."""

    path: str = setting("builtin", "`builtin`, or a recording. Its files tell its format.")
    scene: str = setting(
        "",
        "The scene of a data set that holds several. For `builtin`: intersection, urban or "
        "suburban, among which the seed chooses if empty; or braking, stop_and_go, lane_changes, "
        "light or far_peers; or, with every class of road user, town, junction, hills or bus_stop.",
    )
    frames: int = setting(0, "Frames to run; 0 is the source's own (100 built in).", low=0)
    vehicles: int = setting(0, "Fleet size; 0 is the source's own (5 built in).", low=0, high=64)
    bag: BagConfig = field(default_factory=BagConfig)
