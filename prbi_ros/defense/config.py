"""The settings of every defense."""

from __future__ import annotations

from dataclasses import dataclass

from prbi_ros.settings import Settings, setting

DEFENSES = ("prbi", "prbi-paper", "robosac", "pasac", "none")


@dataclass(frozen=True)
class DefenseConfig(Settings):
    """Which defense runs, and how."""

    name: str = setting("prbi", "The defense.", choices=DEFENSES)
