"""Builds a model from a training's config.yaml and weights."""

from __future__ import annotations

import logging
import re
from pathlib import Path

import torch

from prbi_ros.errors import PrbiError
from prbi_ros.perception.checkpoint import Checkpoint
from prbi_ros.perception.config import ModelConfig
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.opencood.config import read_design
from prbi_ros.perception.opencood.model import PillarModel
from prbi_ros.perception.opencood.network import Receiver, Sender

_OF_TRAINING = re.compile(r".*\.num_batches_tracked|(cls|reg|dir)_head_single\..*")


def load_training(config: Path, path: Path, fusion: str, device: torch.device) -> PerceptionModel:
    """Load the weights `path`. The config names the fusion, so `fusion` may stay at its default."""
    design = read_design(config)
    layers = design.layers
    if fusion not in (ModelConfig().fusion, layers.fusion):
        raise PrbiError(
            f"{config} has {layers.fusion} fusion, not {fusion}; leave the fusion unset"
        )
    weights = Checkpoint(path, layers.pillars, f"it is not the network of {config}")
    sender = Sender(weights, layers)
    identity = weights.identity(weights.read, repr((design.extent, design.is_mirrored)))
    receiver = Receiver(weights, layers, design.head, sender)
    if unused := [n for n in weights.names - weights.read if not _OF_TRAINING.fullmatch(n)]:
        raise PrbiError(f"{path} has the weight {min(unused)}, for which {config} has no place")
    if design.one_frame:
        logging.getLogger(__name__).warning(
            "%s was trained for one receiver's frame (%s): every sender moved its points there "
            "before encoding. Here each encodes in its own frame for all receivers, and its "
            "features are warped, so expect worse boxes from peers than were published",
            *(path, design.one_frame),
        )
    return PillarModel(design, sender, receiver, f"pillars-{identity}", device)
