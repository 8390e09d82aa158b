"""The parameters of the nodes that only a replay has."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.settings.base import Settings, setting

SUMMARY_FILE = "summary.json"
CONFIG_FILE = "config.yaml"


@dataclass(frozen=True)
class PlanConfig(Settings):
    """What was learnt by opening the source, so that only the replay node opens it again."""

    title: str = setting("", "The heading of the animation.")
    frames: int = setting(1, "How many frames the run has.", low=1)
    vehicles: tuple[str, ...] = setting((), "Every vehicle, the ego first.")
    encoded: tuple[str, ...] = setting((), "The vehicles whose features come from clouds.")
    attackers: tuple[str, ...] = setting((), "The vehicles that attack.")
    attack_start: int = setting(0, "The first scored frame.", low=0)
    labelled: bool = setting(False, "Whether the source has labels.")

    @property
    def ego_id(self) -> str:
        """The vehicle that fuses."""
        if not self.vehicles:
            raise PrbiError(
                "plan.vehicles is empty. Start this node through `prbi demo` or a launch file"
            )
        return self.vehicles[0]


@dataclass(frozen=True)
class GraphConfig(RunConfig):
    """A run, and where its results go."""

    plan: PlanConfig = field(default_factory=PlanConfig)
    out: str = setting(".", "The folder for the summary and the animation.")
    record: str = setting("", "A new folder for a bag of the run; empty records nothing.")

    def run(self) -> RunConfig:
        """Return the part that `--config` can repeat."""
        return RunConfig(**{part.name: getattr(self, part.name) for part in fields(RunConfig)})


def changed_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings that differ from their defaults."""
    return {key: value for key, value, spec in settings.leaves() if value != spec.default}
