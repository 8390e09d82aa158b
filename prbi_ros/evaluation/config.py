"""The whole configuration of a run, shared by `prbi demo`, `prbi evaluate` and the launch file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prbi_ros.attacks.config import AttackConfig
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.errors import PrbiError
from prbi_ros.perception.config import ModelConfig
from prbi_ros.settings.base import Settings, setting
from prbi_ros.settings.text import parse_value, read_settings, with_flags
from prbi_ros.sources.config import SourceConfig

FLAGS = {
    "source": "source.path",
    "scene": "source.scene",
    "seed": "seed",
    "frames": "source.frames",
    "vehicles": "source.vehicles",
    "attack": "attack.name",
    "attackers": "attack.attackers",
    "budget": "attack.budget",
    "attack_start": "attack.start",
    "schedule": "attack.schedule",
    "defense": "defense.name",
    "fusion": "model.fusion",
    "model": "model.path",
    "device": "model.device",
    "pose_error": "faults.pose_error",
    "latency_ms": "faults.latency_ms",
}
"""The setting behind each command-line flag and launch argument."""


@dataclass(frozen=True)
class FaultConfig(Settings):
    """What goes wrong with peers that mean no harm."""

    pose_error: float = setting(
        0.0,
        "Peers' poses wander slowly, with this standard deviation in metres and in degrees.",
        low=0.0,
        high=20.0,
    )
    jump_m: float = setting(
        0.0, "One peer's fix jumps so far, halfway through the run.", low=0.0, high=1000.0
    )
    stamp_error_ms: float = setting(
        0.0, "One peer stamps its sweeps and poses so much too late.", low=0.0, high=5000.0
    )
    latency_ms: float = setting(
        0.0, "Peers' features arrive so late, with true stamps.", low=0.0, high=5000.0
    )

    @property
    def any(self) -> bool:
        """Whether there is a fault at all."""
        return self != FaultConfig()


@dataclass(frozen=True)
class RunConfig(Settings):
    """Everything that decides a run's result."""

    seed: int = setting(0, "Draws the built-in scene, the attackers and all noise.", low=0)
    source: SourceConfig = field(default_factory=SourceConfig)
    model: ModelConfig = field(default_factory=ModelConfig)
    attack: AttackConfig = field(default_factory=AttackConfig)
    defense: DefenseConfig = field(default_factory=DefenseConfig)
    faults: FaultConfig = field(default_factory=FaultConfig)


def layered_config(
    file: Path | None, assignments: Sequence[str], flags: Mapping[str, Any]
) -> RunConfig:
    """Return the defaults, changed by a file, then by each KEY=VALUE, then by `FLAGS`."""
    config = read_settings(file, RunConfig()) if file else RunConfig()
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise PrbiError(f"--set: expected KEY=VALUE, got {assignment!r}")
        config = config.updated({key.strip(): parse_value(config, key.strip(), text)})
    return with_flags(config, flags, FLAGS)
