"""Trains the encoder on sweeps, the refiner on its guesses, then each fusion and its decoder."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from prbi_ros.perception.devices import bfloat16_if_quick
from prbi_ros.perception.road_users.detector import candidates, close_ups
from prbi_ros.perception.road_users.encoder import Encoder, tensors
from prbi_ros.perception.road_users.network import RoadUserNetwork
from prbi_ros.perception.road_users.pillars import CELL_M
from prbi_ros.perception.road_users.refiner import Refiner
from prbi_ros.perception.road_users.sites import encoder_inputs
from prbi_ros.perception.road_users.sparse import quickest_dtype
from prbi_ros.perception.road_users.terms import box_values
from prbi_ros.perception.shipped import weights_file
from prbi_ros.perception.storage import load_network, save_weights
from prbi_ros.training.config import ENCODER_STAGE, REFINER_STAGE, TrainConfig
from prbi_ros.training.dataset import LazyFrame
from prbi_ros.training.fitting import fit, recipe_of
from prbi_ros.training.road_users.examples import Example, draw_sweeps
from prbi_ros.training.road_users.groups import Encoded, draw_groups, owners_of, site_places
from prbi_ros.training.road_users.guesses import Guesses
from prbi_ros.training.road_users.loss import vote_loss

_MOST_FUSION_FRAMES = 1500
_CROPS_PER_SWEEP, _CLOSE_UPS_PER_SWEEP = 2, 256


class RoadUserTrainer:
    """One training run. Started again with the same folder, it goes on from its checkpoints."""

    def __init__(
        self, config: TrainConfig, frames: Sequence[LazyFrame], out: Path, device: torch.device
    ) -> None:
        self._config, self._frames, self._out, self._device = config, frames, out, device
        self._dtype = quickest_dtype(device)

    def run(self) -> list[Path]:
        """Train, and return the weights files."""
        config = self._config
        torch.manual_seed(config.seed)
        base = RoadUserNetwork("mean").to(self._device)
        if config.init:
            _take_over(base, load_network(Path(config.init)))
        if config.steps:
            examples = [each.without_returns() for each in _examples(self._frames, "voxelising")]
            loss = partial(self._encoder_loss, examples, base.encoder)
            fit(config, self._out, ENCODER_STAGE, base.encoder, loss)
        if config.refiner_steps:
            loss = partial(self._refiner_loss, self._guesses(base), base.refiner)
            fit(config, self._out, REFINER_STAGE, base.refiner, loss)
        frames, written = self._encoded(base), []
        for fusion in config.fusions:
            network = RoadUserNetwork(fusion).to(self._device)
            _take_over(network, base)
            trained = nn.ModuleList([network.fusion, network.decoder])
            fit(config, self._out, fusion, trained, partial(self._fusion_loss, frames, network))
            written.append(weights_file(self._out, fusion))
            save_weights(network, written[-1], recipe_of(config, len(self._frames)))
            if fusion == "mean":
                base = network  # the others start from its decoder
        return written

    def _encoder_loss(
        self, examples: Sequence[Example], encoder: Encoder, rng: np.random.Generator
    ) -> Tensor:
        sweeps, owners, labels = draw_sweeps(examples, self._config.batch, rng)
        inputs, cells = encoder_inputs(sweeps)
        terms, _ = encoder(tensors(inputs, self._device, self._dtype))
        number, column, row = cells.T
        return vote_loss(terms, (cells[:, 1:] + 0.5) * CELL_M, owners[number, row, column], labels)

    def _refiner_loss(self, guesses: Guesses, refiner: Refiner, rng: np.random.Generator) -> Tensor:
        seen, owners, labels = guesses.draw(_CLOSE_UPS_PER_SWEEP * self._config.batch, rng)
        with bfloat16_if_quick(self._device):
            terms = refiner(tensors(seen.inputs(), self._device))
        return vote_loss(terms, np.zeros((len(seen), 2)), owners, labels, empty_weight=1.0)

    def _fusion_loss(
        self, frames: Sequence[Encoded], network: RoadUserNetwork, rng: np.random.Generator
    ) -> Tensor:
        *images, sizes, labels = draw_groups(frames, _CROPS_PER_SWEEP * self._config.batch, rng)
        values, masks = (torch.from_numpy(i).to(self._device, torch.float32) for i in images)
        groups = zip(values.split(sizes), masks.split(sizes), strict=True)
        fused = torch.cat([network.fusion(v[None], m[None]) for v, m in groups])
        sites, own, terms = network.decoder.read(fused)
        places = site_places(sites)
        owners = owners_of(box_values(own.detach().cpu().numpy(), places), labels)
        return vote_loss(terms, places, owners, labels)

    def _guesses(self, network: RoadUserNetwork) -> Guesses:
        frozen, parts = copy.deepcopy(network).frozen(), []
        for number, example in enumerate(_examples(self._frames, "guessing")):
            rng = np.random.default_rng(number)
            for sighting in example.sightings:
                seen = close_ups(frozen, sighting.pillars, self._device, self._dtype)
                parts.append(Guesses.of(seen, example.labels_on(sighting)[sighting.sees], rng))
        return Guesses.join(parts)

    def _encoded(self, network: RoadUserNetwork) -> list[Encoded]:
        frozen, frames = copy.deepcopy(network).frozen(), []
        step = -(-len(self._frames) // _MOST_FUSION_FRAMES)
        for example in _examples(self._frames[::step], "encoding"):
            sweeps = [sighting.pillars for sighting in example.sightings]
            found = [candidates(frozen, sweep, self._device, self._dtype) for sweep in sweeps]
            masks = [each.covered(sweep) for each, sweep in zip(found, sweeps, strict=True)]
            corners = np.array([sighting.corner for sighting in example.sightings])
            frames.append(Encoded(found, masks, corners, example.labels))
        return frames


def _examples(frames: Sequence[LazyFrame], title: str) -> Iterator[Example]:
    return (Example.of(frame()) for frame in tqdm(frames, title, unit="frame", disable=None))


def _take_over(network: RoadUserNetwork, other: nn.Module) -> None:
    for part in ("encoder", "refiner", "decoder"):
        network.get_submodule(part).load_state_dict(other.get_submodule(part).state_dict())
