"""The parameters of the fusion node. Importing them needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass, field

from prbi_ros.defense.config import DefenseConfig
from prbi_ros.link.topics import MAP_FRAME
from prbi_ros.perception.config import ModelConfig
from prbi_ros.settings.base import Settings, setting


@dataclass(frozen=True)
class Timing(Settings):
    """Which features make a frame."""

    deadline_ms: float = setting(
        0.0,
        "How long after the ego's features a frame waits for its peers' next ones.",
        low=0,
        high=1000,
    )
    max_skew_ms: float = setting(
        60.0,
        "How far a stamp may lie from its frame's, for a defense that cannot carry features.",
        low=1,
        high=500,
    )
    ego_timeout_ms: float = setting(
        300.0, "After this silence of the ego, frames are made of its peers.", low=100, high=10_000
    )


@dataclass(frozen=True)
class Limits(Settings):
    """What senders can make the fusion node do."""

    max_rate_hz: float = setting(
        25.0, "Messages a second that are read from one vehicle.", low=1, high=1000
    )
    max_vehicles: int = setting(
        32, "Vehicles that discovery listens to at once, the ego included.", low=1, high=64
    )
    max_distance_m: float = setting(
        300.0, "Senders farther than this from the ego are left out.", low=10, high=10_000
    )
    max_service_share: float = setting(
        0.2, "The share of the time that `~/defend_frame` gets beside live frames.", low=0, high=1
    )


@dataclass(frozen=True)
class FusionConfig(Settings):
    """The fusion node."""

    ego_id: str = setting("", "The vehicle that fuses; empty is the node's namespace.")
    vehicles: tuple[str, ...] = setting(
        (), "The vehicles to listen to, besides the ego; empty discovers them."
    )
    map_frame: str = setting(MAP_FRAME, "The frame that the whole fleet gives its poses in.")
    outputs: tuple[str, ...] = setting((), "Further outputs: `vision_msgs`, `autoware` or both.")
    seed: int = setting(
        0, "Draws the defense's random groups. On a vehicle, 0 is a secret one.", low=0
    )
    lockstep: bool = setting(
        False, "For replay: lose no message, and wait for each without a deadline."
    )
    timing: Timing = field(default_factory=Timing)
    limits: Limits = field(default_factory=Limits)
    model: ModelConfig = field(default_factory=ModelConfig)
    defense: DefenseConfig = field(default_factory=DefenseConfig)
    output_frame: str = setting("", "The tf frame of the outputs; empty is `map_frame`.")
    body_frame: str = setting("", "The ego's own tf frame; empty finds `base_link` or the like.")
    state_file: str = setting("", "Where the verdicts are kept over a restart; empty is nowhere.")
    autostart: bool = setting(True, "Become active at once, without a lifecycle manager.")


def is_tunable(key: str) -> bool:
    """Say whether a parameter of the fusion node can change while it runs."""
    return key.startswith(("vehicles", "timing.", "limits.", "defense.")) and key != "defense.name"
