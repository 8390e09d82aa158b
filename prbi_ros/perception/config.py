"""The settings that choose a model. Importing them does not import torch."""

from __future__ import annotations

from dataclasses import dataclass

from prbi_ros.settings.base import Settings, setting

FUSIONS = ("mean", "max", "sum", "v2vnet", "disconet")
ORACLES = ("labels", "omniscient")


@dataclass(frozen=True)
class ModelConfig(Settings):
    """Which network runs, and where."""

    path: str = setting(
        "",
        "Weights, a folder of them or of ONNX graphs, a HEAL or OpenCOOD training, a coperception "
        "checkpoint or `module:factory`; "
        "empty is the shipped weights, and `cars-1` those of release 0.1.0.",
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
    range_m: float = setting(32.0, "How far from the ego cars are detected.", low=8.0, high=100.0)
    list_boxes: bool = setting(
        True,
        "Whether senders list their own boxes, which saves each receiver a decode. Receivers of "
        "release 0.1.0 read only messages without a list.",
    )
