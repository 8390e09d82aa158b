"""Trains one encoder, then each fusion and its decoder on that encoder's features."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.files import make_folder
from prbi_ros.perception.devices import bfloat16_if_quick
from prbi_ros.perception.network import Network, occupancy
from prbi_ros.perception.shipped import weights_file
from prbi_ros.perception.storage import load_network, load_weights, save_weights
from prbi_ros.training.batches import early_fused, feature_batch, voxel_batch
from prbi_ros.training.checkpoint import Checkpoint
from prbi_ros.training.config import ENCODER_STAGE, REFINER_STAGE, TrainConfig
from prbi_ros.training.dataset import gather, road_user_frames
from prbi_ros.training.examples import Example
from prbi_ros.training.fitting import fit, recipe_of
from prbi_ros.training.loss import detection_loss, distillation_loss
from prbi_ros.training.road_users.train import RoadUserTrainer

_DISTILLATION_WEIGHT = 0.5
_FUSION_RATE_SHARE = 0.4


def train(config: TrainConfig, out: Path, device: torch.device) -> list[Path]:
    """Gather the frames and train. What can be refused is refused before that takes minutes."""
    if config.init:
        if not Path(config.init).is_file():
            raise PrbiError(f"--init: {config.init} is not a file")
        if isinstance(load_network(Path(config.init)), Network) != (config.detector == "cars"):
            raise PrbiError(f"--init: {config.init} is not for --detector {config.detector}")
    make_folder(out)
    for stage in (ENCODER_STAGE, REFINER_STAGE, *config.fusions):
        Checkpoint(out, stage, config).read()
    if config.detector == "cars":
        return Trainer(config, gather(config), out, device).run()
    return RoadUserTrainer(config, road_user_frames(config), out, device).run()


class Trainer:
    """One training run. Started again with the same folder, it goes on from its checkpoints."""

    def __init__(
        self, config: TrainConfig, examples: Sequence[Example], out: Path, device: torch.device
    ) -> None:
        self._config, self._examples, self._out, self._device = config, examples, out, device

    def run(self) -> list[Path]:
        """Train, and return the weights files."""
        config = self._config
        torch.manual_seed(config.seed)
        base = self._sibling(load_weights(Path(config.init)) if config.init else None, "mean")
        fit(config, self._out, ENCODER_STAGE, base, partial(self._encoder_loss, base))
        teacher = copy.deepcopy(base).frozen()
        self._store_features(teacher)
        written = []
        for fusion in config.fusions:
            network = self._sibling(base, fusion)
            network.encoder.requires_grad_(False)
            loss = partial(self._fusion_loss, teacher, network)
            fit(config, self._out, fusion, network, loss, _FUSION_RATE_SHARE)
            written.append(weights_file(self._out, fusion))
            save_weights(network, written[-1], recipe_of(config, len(self._examples)))
        return written

    def _sibling(self, other: Network | None, fusion: str) -> Network:
        """Return a new network that starts from another's encoder and decoder."""
        network = Network(fusion)
        if other is not None:
            network.encoder.load_state_dict(other.encoder.state_dict())
            network.decoder.load_state_dict(other.decoder.state_dict())
        return network.to(self._device)

    def _encoder_loss(self, network: Network, rng: np.random.Generator) -> Tensor:
        batch = voxel_batch(self._examples, self._config.batch, rng, self._device)
        with bfloat16_if_quick(self._device):
            features = network.encoder(batch.inputs, batch.masks)
            fused = network.fusion(batch.grouped(features), batch.grouped(batch.masks))
            output = network.decoder(fused)
        return detection_loss(output, batch.targets)

    def _fusion_loss(self, teacher: Network, network: Network, rng: np.random.Generator) -> Tensor:
        batch = feature_batch(self._examples, self._config.batch, rng, self._device)
        with bfloat16_if_quick(self._device):
            fused = network.fusion(batch.grouped(batch.inputs), batch.grouped(batch.masks))
            output = network.decoder(fused)
            taught = teacher.encoder(*early_fused(batch)) if network.is_distilled else None
        loss = detection_loss(output, batch.targets)
        if taught is None:
            return loss
        return loss + _DISTILLATION_WEIGHT * distillation_loss(fused, taught)

    def _store_features(self, network: Network) -> None:
        for example in tqdm(self._examples, "encoding", unit="frame", disable=None):
            slabs = np.stack([sender.slabs for sender in example.senders])
            masks = torch.from_numpy(np.stack([sender.mask[None] for sender in example.senders]))
            with bfloat16_if_quick(self._device):
                features = network.encoder(
                    occupancy(slabs).to(self._device), masks.to(self._device, torch.float32)
                )
            for sender, values in zip(example.senders, features.half().cpu().numpy(), strict=True):
                sender.features = values
