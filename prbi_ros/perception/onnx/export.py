"""Writes a built-in detector as a folder of ONNX graphs."""

from __future__ import annotations

import hashlib
import importlib.util
import io
import json
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from prbi_ros.errors import PrbiError
from prbi_ros.files import make_folder, write_atomically
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.config import FUSIONS, ModelConfig
from prbi_ros.perception.fusions import AdditiveFusion
from prbi_ros.perception.loading import load_model
from prbi_ros.perception.network import Network
from prbi_ros.perception.onnx.manifest import FORMAT, FORMAT_VERSION
from prbi_ros.perception.packet import FeatureSpec
from prbi_ros.perception.road_users.close_ups import CloseUps
from prbi_ros.perception.road_users.encoder import tensors
from prbi_ros.perception.road_users.pillars import pillars_of
from prbi_ros.perception.road_users.sites import decoder_inputs, encoder_inputs
from prbi_ros.perception.road_users.terms import TERMS, TRACES
from prbi_ros.perception.shipped import CARS, MANIFEST, model_path, weights_file
from prbi_ros.perception.storage import AnyNetwork, load_network
from prbi_ros.perception.voxels import VOXELS_PER_CELL

_OPSET = 17
_ENCODER, _REFINER = "encoder.onnx", "refiner.onnx"
_BATCH = {0: "groups", 2: "rows", 3: "columns"}
_MEMBERS = {0: "groups", 1: "members", 3: "rows", 4: "columns"}


def export_model(path: str, fusions: list[str], out: Path) -> list[str]:
    """Write those fusions of the model `path`, or else all that it has. Return their names."""
    if importlib.util.find_spec("onnx") is None:
        raise PrbiError("writing ONNX needs the package onnx; install the extra, prbi_ros[onnx]")
    files = _weights_files(path, fusions)
    specs = {_spec(file, fusion) for fusion, file in files.items()}
    if len(specs) > 1:
        raise PrbiError(f"the fusions of {path} have different encoders; export each with --fusion")
    _check_is_free(out)
    spec, contents, parts = specs.pop(), dict[str, bytes](), {}
    for fusion, file in files.items():
        network = load_network(file).frozen()
        names = parts[fusion] = {
            "fusion": f"{fusion}.fusion.onnx",
            "decoder": f"{fusion}.decoder.onnx",
            "weights": f"{fusion}.safetensors",
        }
        if _ENCODER not in contents:
            contents |= _sender(network, spec)
        contents[names["fusion"]] = _fusion(network, spec)
        contents[names["decoder"]] = _decoder(network, spec)
        contents[names["weights"]] = file.read_bytes()
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "features": {
            key: getattr(spec, key) for key in ("model_id", "channels", "cells", "cell_m")
        },
        "encoder": _ENCODER,
        "fusions": parts,
        "sha256": {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()},
    }
    if _REFINER in contents:
        manifest |= {"sparse": True, "refiner": _REFINER}
    for name, data in contents.items():
        write_atomically(out / name, data)
    write_atomically(out / MANIFEST, json.dumps(manifest, indent=2) + "\n")
    if "sparse" in manifest:  # to decode the vehicles that run release 0.1.0
        export_model(CARS, ["mean"], out / CARS)
    return list(files)


def _weights_files(path: str, fusions: list[str]) -> dict[str, Path]:
    where = model_path(path)
    if where.is_file() and where.suffix == ".safetensors":
        return dict.fromkeys(fusions or [load_network(where).fusion_name], where)
    held = [fusion for fusion in FUSIONS if weights_file(where, fusion).is_file()]
    if not held:
        raise PrbiError(
            f"only the built-in detectors can be exported, and {path} is neither a .safetensors "
            "file of their weights nor a folder of them"
        )
    return {fusion: weights_file(where, fusion) for fusion in fusions or held}


def _spec(file: Path, fusion: str) -> FeatureSpec:
    return load_model(ModelConfig(path=str(file), fusion=fusion, device="cpu")).spec


def _check_is_free(out: Path) -> None:
    """An earlier export may be replaced. Anything else, such as trained weights, is left alone."""
    make_folder(out)
    manifest = out / MANIFEST
    is_export = manifest.is_file() and FORMAT.encode() in manifest.read_bytes()
    if any(out.iterdir()) and not is_export:
        raise PrbiError(f"{out} is neither empty nor an earlier export; name another folder")


def _sender(network: AnyNetwork, spec: FeatureSpec) -> dict[str, bytes]:
    if not isinstance(network, Network):
        points = np.random.default_rng(0).uniform((-9, -9, -2), (9, 9, 0), (500, 3))
        pillars = pillars_of(points, np.eye(4))
        sites, cells = encoder_inputs([pillars])
        votes, traces = np.zeros((len(cells), TERMS)), np.zeros((len(cells), TRACES))
        seen = CloseUps.of(votes, traces, cells[:, 1:], pillars)
        return {
            _ENCODER: _sparse(network.encoder, sites, ["votes", "traces"]),
            _REFINER: _sparse(network.refiner, seen.inputs(), ["terms"]),
        }
    inputs = {
        "occupancy": torch.zeros(1, 8 * VOXELS_PER_CELL**2, spec.cells, spec.cells),
        "mask": torch.zeros(1, 1, spec.cells, spec.cells),
    }
    return {_ENCODER: _graph(network.encoder, inputs, ["features"], {})}


def _fusion(network: AnyNetwork, spec: FeatureSpec) -> bytes:
    if isinstance(network.fusion, AdditiveFusion):
        inputs = {"sums": torch.zeros(2, spec.channels, 4, 6), "counts": torch.ones(2, 1, 4, 6)}
        axes = dict.fromkeys((*inputs, "fused"), _BATCH)
        return _graph(_OfSums(network.fusion), inputs, ["fused"], axes)
    inputs = {"values": torch.zeros(2, 3, spec.channels, 4, 6), "masks": torch.ones(2, 3, 1, 4, 6)}
    axes = {"values": _MEMBERS, "masks": _MEMBERS, "fused": _BATCH}
    return _graph(network.fusion, inputs, ["fused"], axes)


def _decoder(network: AnyNetwork, spec: FeatureSpec) -> bytes:
    if not isinstance(network, Network):
        given, sites = decoder_inputs(np.ones((1, 8, 8)))
        given["channels"] = np.ones((len(sites), spec.channels), np.float32)
        return _sparse(network.decoder, given, ["terms"])
    axes = dict.fromkeys(("fused", "logits", "terms"), _BATCH)
    inputs = {"fused": torch.zeros(2, spec.channels, 4, 6)}
    return _graph(_Heads(network.decoder), inputs, ["logits", "terms"], axes)


def _sparse(module: nn.Module, inputs: Mapping[str, Array], outputs: list[str]) -> bytes:
    axes = {name: {0: f"{name}_rows"} for name in (*inputs, *outputs)}
    given = tensors(inputs, torch.device("cpu"))
    return _graph(_Named(module, list(inputs), len(outputs)), given, outputs, axes)


class _Named(nn.Module):
    """Gives a module its inputs by name, and keeps the last `count` of its outputs."""

    def __init__(self, module: nn.Module, names: list[str], count: int) -> None:
        super().__init__()
        self.module, self._names, self._count = module, names, count

    def forward(self, *inputs: Tensor) -> Tensor | tuple[Tensor, ...]:
        outputs = self.module(dict(zip(self._names, inputs, strict=True)))
        return outputs if isinstance(outputs, Tensor) else outputs[-self._count :]


class _OfSums(nn.Module):
    def __init__(self, fusion: AdditiveFusion) -> None:
        super().__init__()
        self.fusion = fusion

    def forward(self, sums: Tensor, counts: Tensor) -> Tensor:
        # A graph that only hands on its input would lose that input's name.
        return self.fusion.of_sums(sums, counts).clone()


class _Heads(nn.Module):
    def __init__(self, decoder: nn.Module) -> None:
        super().__init__()
        self.decoder = decoder

    def forward(self, fused: Tensor) -> tuple[Tensor, Tensor]:
        output = self.decoder(fused)
        return output[:, :1], output[:, 1:]


def _graph(
    module: nn.Module,
    inputs: Mapping[str, Tensor],
    outputs: list[str],
    axes: Mapping[str, Mapping[int, str]],
) -> bytes:
    """Trace a module. The newer exporter would take seconds for each graph, and more packages."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.filterwarnings("ignore", "Constant folding|torch.tensor results")
        torch.onnx.export(
            module.eval(),
            tuple(inputs.values()),
            stream,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes=axes,
            opset_version=_OPSET,
            dynamo=False,
        )
    return stream.getvalue()
