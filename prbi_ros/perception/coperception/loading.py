"""Builds a model from a coperception detection checkpoint."""

from __future__ import annotations

from pathlib import Path

import torch

from prbi_ros.errors import PrbiError
from prbi_ros.perception.checkpoint import Checkpoint
from prbi_ros.perception.coperception.fusions import make_fusion
from prbi_ros.perception.coperception.model import CoperceptionModel
from prbi_ros.perception.coperception.network import Decoder, Encoder
from prbi_ros.perception.model import PerceptionModel

_ENCODER = "u_encoder"
_EXPECTED = "only coperception's default detector, sharing layer 3, is supported"
_COMMON_PARTS = {_ENCODER, "decoder", "classification", "regression"}
_LEARNED_FUSIONS = {"convgru": "v2vnet", "pixel_weighted_fusion": "disconet"}


def load_checkpoint(path: str | Path, fusion: str, device: str | torch.device) -> PerceptionModel:
    """Load `epoch_N.pth`. The file does not tell mean, max and sum apart, so `fusion` must."""
    weights = Checkpoint(Path(path), _ENCODER, _EXPECTED)
    _check_kind(weights, fusion)
    parts = Encoder(weights), make_fusion(fusion, weights), Decoder(weights)
    identity = weights.identity(name for name in weights.names if name.startswith(f"{_ENCODER}."))
    return CoperceptionModel(*parts, f"coperception-{identity}", torch.device(device))


def _check_kind(weights: Checkpoint, fusion: str) -> None:
    path, parts = weights.path, weights.parts
    if any("pillar_vfe." in name for name in weights.names):
        raise PrbiError(
            f"{path} is a PointPillars checkpoint, as HEAL and OpenCOOD write; put the config.yaml "
            "of its training beside it"
        )
    if "stpn" in parts:
        raise PrbiError(
            f"{path} is a plain FaFNet (lowerbound or upperbound), which shares no features; "
            "use a checkpoint trained with --com mean, max, sum, v2v or disco"
        )
    if missing := _COMMON_PARTS - parts:
        raise PrbiError(
            f"{path} is not a coperception detection checkpoint: "
            f"it has no weights under {', '.join(sorted(missing))}"
        )
    if unknown := parts - _COMMON_PARTS - _LEARNED_FUSIONS.keys():
        raise PrbiError(
            f"{path} was trained with a fusion that is not supported ({', '.join(sorted(unknown))})"
        )
    trained = [name for part, name in _LEARNED_FUSIONS.items() if part in parts]
    allowed = trained or ["mean", "max", "sum"]
    if fusion not in allowed:
        raise PrbiError(
            f"{path} was not trained with {fusion}; set --fusion {' or '.join(allowed)}"
        )
