"""The settings of an attack. Importing them does not import torch."""

from __future__ import annotations

from dataclasses import dataclass

from prbi_ros.attacks.schedule import parse_schedule
from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK
from prbi_ros.settings.base import SettingError, Settings, setting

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
    "slide",
    "split",
    "reshape",
    "feign",
)
FLOODS = ("pgd", "bim", "cw", "coverage")
ONE_OBJECT = ("ghost", "remove", "slide", "split", "reshape", "feign")
ADAPTIVE = ("adaptive", "stealthy")
"""These depend on the defense that they aim at."""
TARGETS = {
    "car": (CAR, (4.4, 1.85, 1.6)),
    "truck": (TRUCK, (8.0, 2.45, 3.3)),
    "bus": (BUS, (12.0, 2.55, 3.1)),
    "motorcycle": (MOTORCYCLE, (2.0, 0.8, 1.55)),
    "bicycle": (BICYCLE, (1.75, 0.65, 1.7)),
    "pedestrian": (PEDESTRIAN, (0.7, 0.65, 1.7)),
}
"""The classes that a lie can be about, each with the size of a ghost."""
_USUAL_BUDGET = 4.0


@dataclass(frozen=True)
class AttackConfig(Settings):
    """Who lies, how, and when."""

    name: str = setting("pgd", "The attack.", choices=ATTACKS)
    attackers: int = setting(
        -1, "How many vehicles attack; -1 is 2, or fewer to leave one honest.", low=-1, high=63
    )
    budget: float = setting(
        _USUAL_BUDGET, "Largest change to a feature, in feature RMS.", low=0.0, high=1000.0
    )
    start: int = setting(5, "The first attacked frame.", low=0)
    schedule: str = setting("always", "always, every:N, turns[:N], bursts or ramp[:N].")
    iterations: int = setting(15, "Optimiser steps a frame.", low=1, high=1000)
    method: str = setting(
        "auto",
        "How a lie about an object is made: by `gradient`, within the budget, or from edited "
        "`clouds`, with no budget. `auto` is clouds where it can be, except for ghost and remove "
        "and when the budget is changed.",
        choices=("auto", "gradient", "clouds"),
    )
    ego: str = setting(
        "any", "Whether the ego is among the attackers.", choices=("any", "honest", "lying")
    )
    lists: str = setting(
        "matching",
        "An attacker's list of boxes: one that backs its lie, the true one, or none.",
        choices=("matching", "honest", "none"),
    )
    target: str = setting("car", "The class that lies about objects are about.", choices=[*TARGETS])
    aim: str = setting(
        "witnessed",
        "Which object a lie takes: the best witnessed, or the nearest to the ego's line of travel.",
        choices=("witnessed", "path"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_schedule(self.schedule)
        if self.name == "reshape" and self.method == "gradient":
            raise SettingError("method", "reshape has no gradient method; use auto or clouds")

    @property
    def is_unbounded(self) -> bool:
        """Whether the attackers lie about objects, and may send what no budget would allow."""
        if self.name not in (*ONE_OBJECT, *ADAPTIVE) or self.method == "gradient":
            return False
        return self.method == "clouds" or self.name == "reshape" or self.budget == _USUAL_BUDGET

    @property
    def edits_clouds(self) -> bool:
        """Whether the attackers want the vehicles' clouds."""
        is_left_to_gradients = self.method == "auto" and self.name in ("ghost", "remove")
        return self.is_unbounded and not is_left_to_gradients
