"""The settings of an attack. Importing them does not import torch."""

from __future__ import annotations

from dataclasses import dataclass

from prbi_ros.attacks.schedule import parse_schedule
from prbi_ros.settings.base import Settings, setting

ATTACKS = (
    "none",
    "pgd",
    "bim",
    "cw",
    "adaptive",
    "stealthy",
    "ghost",
    "remove",
    "pose",
    "replay",
    "coverage",
)


@dataclass(frozen=True)
class AttackConfig(Settings):
    """Who lies, how, and when."""

    name: str = setting("pgd", "The attack.", choices=ATTACKS)
    attackers: int = setting(
        -1, "How many vehicles attack; -1 is 2, or fewer to leave one honest.", low=-1, high=63
    )
    budget: float = setting(
        4.0, "Largest change to a feature, in feature RMS.", low=0.0, high=1000.0
    )
    start: int = setting(5, "The first attacked frame.", low=0)
    schedule: str = setting("always", "always, every:N, turns[:N], bursts or ramp[:N].")
    iterations: int = setting(15, "Optimiser steps a frame.", low=1, high=1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_schedule(self.schedule)
