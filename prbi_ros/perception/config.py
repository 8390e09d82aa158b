"""The settings that choose a model. Importing them does not import torch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from prbi_ros.perception.shipped import maker_of, own_range_m
from prbi_ros.settings.base import SettingError, Settings, setting

FUSIONS = ("mean", "max", "sum", "v2vnet", "disconet")
ORACLES = ("labels", "omniscient")
_LEAST_RANGE_M, _LEAST_MESSAGE_BYTES = 8.0, 600


@dataclass(frozen=True)
class ModelConfig(Settings):
    """Which network runs, and where."""

    path: str = setting(
        "",
        "Weights, a folder of them or of ONNX graphs, a HEAL or OpenCOOD training, a coperception "
        "checkpoint or `module:factory`. Empty is `road-users-1`, which finds every class of road "
        "user to 64 m. `cars-1` is the weights of release 0.1.0.",
    )
    fusion: str = setting("mean", "How feature maps are fused.", choices=FUSIONS)
    device: str = setting(
        "auto", "A torch device or an ONNX Runtime provider; `auto` is CUDA when there is one."
    )
    precision: str = setting(
        "float32",
        "Of the built-in network on torch. `bfloat16` is used only where the hardware has it; "
        "it is quicker, but boxes then differ slightly between machines.",
        choices=("float32", "bfloat16"),
    )
    threads: int = setting(1, "Threads of the network in each process.", low=1, high=256)
    range_m: float = setting(
        0.0,
        "How far from the ego objects are detected, from 8. Unset or 0, it is 64 for the "
        "detector of all road users, and 32 for any other model.",
        low=0.0,
        high=100.0,
    )
    list_boxes: bool = setting(
        True,
        "Whether senders list their own boxes, which saves each receiver a decode. Receivers of "
        "release 0.1.0 read only messages without a list.",
    )
    message_bytes: int = setting(
        0,
        "The most that a whole feature message may take, from 600. 0 is the model's own: 4,000 for "
        "`road-users-1`, and no budget for others, which release 0.1.0 needs.",
        low=0,
        high=1_000_000,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, least in (("range_m", _LEAST_RANGE_M), ("message_bytes", _LEAST_MESSAGE_BYTES)):
            if 0 < (value := getattr(self, key)) < least:
                raise SettingError(key, f"must be at least {least}, got {value}")
        if not self.range_m:
            vars(self).update(range_m=own_range_m(self.path, self.fusion), range_is_unset=True)

    def for_features(self, model_ids: Iterable[str]) -> ModelConfig:
        """Unless a model is named, choose the shipped one that made these recorded features."""
        return self.updated({"path": self.path or maker_of(model_ids)})

    def updated(self, values: Mapping[str, Any]) -> ModelConfig:
        """Return a changed copy. A range that nobody set goes on following the model."""
        unset = {"range_m": 0.0} if "range_is_unset" in vars(self) else {}
        return super().updated({**unset, **values})
