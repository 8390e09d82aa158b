"""Weights on disk: safetensors, with the grid, the model's identity and the training recipe."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from prbi_ros.errors import PrbiError
from prbi_ros.files import write_atomically
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.network import CELL_M, CELLS, CHANNELS, Network
from prbi_ros.perception.voxels import SLAB_EDGES_M, VOXELS_PER_CELL

FORMAT = "prbi-weights"
FORMAT_VERSION = "1"
_GRID = {
    "channels": CHANNELS,
    "cells": CELLS,
    "cell_m": CELL_M,
    "voxels_per_cell": VOXELS_PER_CELL,
    "slab_edges_m": list(SLAB_EDGES_M),
}


def model_id(network: Network) -> str:
    """Name the encoder by its weights. Networks that share it understand each other's features."""
    digest = hashlib.sha256()
    for _, tensor in sorted(network.encoder.state_dict().items()):
        digest.update(tensor.cpu().numpy().tobytes())
    return f"prbi-bev-{digest.hexdigest()[:12]}"


def save_weights(network: Network, path: Path, recipe: Mapping[str, Any]) -> None:
    """Write a network that has not been frozen."""
    tensors = {name: tensor.cpu().contiguous() for name, tensor in network.state_dict().items()}
    metadata = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model_id": model_id(network),
        "fusion": network.fusion_name,
        "grid": json.dumps(_GRID),
        "recipe": json.dumps(recipe),
    }
    write_atomically(path, save(tensors, metadata))


def load_weights(path: Path) -> Network:
    """Read a network, or say what is wrong with the file."""
    try:
        with safe_open(path, "pt") as file:
            metadata, names = file.metadata() or {}, file.keys()
            tensors = {name: file.get_tensor(name) for name in names}
    except (OSError, SafetensorError) as error:
        raise PrbiError(f"{path} cannot be read as safetensors: {error}") from None
    if metadata.get("format") != FORMAT:
        raise PrbiError(f"{path} was not written by `prbi train`: its format is not {FORMAT}")
    if metadata.get("format_version") != FORMAT_VERSION:
        raise PrbiError(
            f"{path} has weights format version {metadata.get('format_version')}, and this "
            f"release reads version {FORMAT_VERSION}; upgrade prbi_ros"
        )
    if metadata.get("grid") != json.dumps(_GRID):
        raise PrbiError(f"{path} is for the grid {metadata.get('grid')}, not {json.dumps(_GRID)}")
    if metadata.get("fusion") not in FUSIONS:
        raise PrbiError(f"{path} names the unknown fusion {metadata.get('fusion')!r}")
    network = Network(metadata["fusion"])
    try:
        network.load_state_dict(tensors)
    except RuntimeError as error:
        raise PrbiError(f"{path} does not fit the network: {error}") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise PrbiError(f"{path} is damaged: some weights are not finite")
    if model_id(network) != metadata.get("model_id"):
        raise PrbiError(f"{path} is damaged: its encoder does not match its model identity")
    return network
