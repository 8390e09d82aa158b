"""The settings of a training run. The defaults made `cars-1`."""

from __future__ import annotations

from dataclasses import dataclass

from prbi_ros.perception.config import FUSIONS
from prbi_ros.settings.base import Settings, setting

ENCODER_STAGE, REFINER_STAGE = "encoder", "refiner"
"""The first stages of training. Each later one is named after its fusion."""


@dataclass(frozen=True)
class TrainConfig(Settings):
    """What to train on, and for how long."""

    source: str = setting("builtin", "`builtin`, or a labelled recording; its train split is used.")
    frames: int = setting(3500, "The most frames to train on; each takes up to 0.7 MB.", low=1)
    fusion: str = setting("all", "The fusion to train.", choices=("all", *FUSIONS))
    init: str = setting("", "Weights to start from; empty starts from scratch.")
    steps: int = setting(12000, "Steps that train the encoder.", low=0)
    fusion_steps: int = setting(2400, "Steps that then train each fusion and its decoder.", low=1)
    batch: int = setting(16, "Crops or sweeps in a step.", low=2)
    learning_rate: float = setting(0.005, "The peak learning rate.", low=1e-6, high=1.0)
    seed: int = setting(
        0,
        "Draws the first weights and the crops, and the simulated frames of `road-users`.",
        low=0,
        high=2**63 - 1,
    )
    detector: str = setting(
        "cars",
        "Cars to 32 m, as `cars-1`, or every class to 64 m, as `road-users-1`.",
        choices=("cars", "road-users"),
    )
    refiner_steps: int = setting(12000, "Steps that train the refiner of `road-users`.", low=0)

    def steps_of(self, stage: str) -> int:
        """Return how many steps a stage of training takes."""
        first = {ENCODER_STAGE: self.steps, REFINER_STAGE: self.refiner_steps}
        return first.get(stage, self.fusion_steps)

    @property
    def fusions(self) -> tuple[str, ...]:
        """The fusions to train."""
        return FUSIONS if self.fusion == "all" else (self.fusion,)
