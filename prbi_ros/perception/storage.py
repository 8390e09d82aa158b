"""Weights on disk: safetensors, with the grid, the model's identity and the training recipe."""

from __future__ import annotations

import copy
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import nn

from prbi_ros.errors import PrbiError
from prbi_ros.files import write_atomically
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.network import CELL_M, CELLS, CHANNELS, Network
from prbi_ros.perception.road_users import pillars, votes
from prbi_ros.perception.road_users.network import RoadUserNetwork
from prbi_ros.perception.voxels import SLAB_EDGES_M, VOXELS_PER_CELL

FORMAT = "prbi-weights"
AnyNetwork = Network | RoadUserNetwork
_GRID = {
    "channels": CHANNELS,
    "cells": CELLS,
    "cell_m": CELL_M,
    "voxels_per_cell": VOXELS_PER_CELL,
    "slab_edges_m": list(SLAB_EDGES_M),
}
_ROAD_USER_GRID = {
    "channels": votes.CHANNELS,
    "cells": pillars.CELLS,
    "cell_m": pillars.CELL_M,
    "voxels_per_cell": pillars.PILLARS_PER_CELL * pillars.VOXELS_PER_PILLAR,
    "slab_edges_m": list(pillars.SLAB_EDGES_M),
}
_VERSIONS: dict[str, tuple[type[AnyNetwork], Mapping[str, Any]]] = {
    "1": (Network, _GRID),
    "2": (RoadUserNetwork, _ROAD_USER_GRID),
}
"""What each format version holds. Version 2 keeps the sender's matrices in float16."""


def _sender(network: AnyNetwork) -> nn.Module:
    """Return the parts that make the features."""
    if isinstance(network, Network):
        return network.encoder
    return nn.ModuleList([network.encoder, network.refiner])


def model_id(network: AnyNetwork) -> str:
    """Name the encoder by its weights. Networks that share it understand each other's features."""
    digest = hashlib.sha256()
    for _, tensor in sorted(_sender(network).state_dict().items()):
        digest.update(tensor.cpu().numpy().tobytes())
    return f"prbi-bev-{digest.hexdigest()[:12]}"


def save_weights(network: AnyNetwork, path: Path, recipe: Mapping[str, Any]) -> None:
    """Write a network that has not been frozen."""
    version = "1" if isinstance(network, Network) else "2"
    if version == "2":
        network = copy.deepcopy(network)
        for matrix in (weight for weight in _sender(network).parameters() if weight.ndim == 2):
            matrix.data = matrix.data.half()
    tensors = {name: tensor.cpu().contiguous() for name, tensor in network.state_dict().items()}
    metadata = {
        "format": FORMAT,
        "format_version": version,
        "model_id": model_id(network.float()),
        "fusion": network.fusion_name,
        "grid": json.dumps(_VERSIONS[version][1]),
        "recipe": json.dumps(recipe),
    }
    write_atomically(path, save(tensors, metadata))


def load_weights(path: Path) -> Network:
    """Read the detector of cars, for what works on no other."""
    network = load_network(path)
    if not isinstance(network, Network):
        raise PrbiError(f"{path} holds the detector of all road users; this needs that of cars")
    return network


def load_network(path: Path) -> AnyNetwork:
    """Read a network, or say what is wrong with the file."""
    try:
        with safe_open(path, "pt") as file:
            metadata, names = file.metadata() or {}, file.keys()
            tensors = {name: file.get_tensor(name) for name in names}
    except (OSError, SafetensorError) as error:
        raise PrbiError(f"{path} cannot be read as safetensors: {error}") from None
    if metadata.get("format") != FORMAT:
        raise PrbiError(f"{path} was not written by `prbi train`: its format is not {FORMAT}")
    if metadata.get("format_version") not in _VERSIONS:
        raise PrbiError(
            f"{path} has weights format version {metadata.get('format_version')}, and this "
            f"release reads versions {' and '.join(_VERSIONS)}; upgrade prbi_ros"
        )
    kind, grid = _VERSIONS[metadata["format_version"]]
    if metadata.get("grid") != json.dumps(grid):
        raise PrbiError(f"{path} is for the grid {metadata.get('grid')}, not {json.dumps(grid)}")
    if metadata.get("fusion") not in FUSIONS:
        raise PrbiError(f"{path} names the unknown fusion {metadata.get('fusion')!r}")
    network = kind(metadata["fusion"])
    try:
        network.load_state_dict(tensors)
    except RuntimeError as error:
        raise PrbiError(f"{path} does not fit the network: {error}") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise PrbiError(f"{path} is damaged: some weights are not finite")
    if model_id(network) != metadata.get("model_id"):
        raise PrbiError(f"{path} is damaged: its encoder does not match its model identity")
    return network
