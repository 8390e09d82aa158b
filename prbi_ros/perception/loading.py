"""From the model's settings to a model: shipped, trained, ONNX, foreign, or a plug-in.

Only a model that runs on torch imports it.
"""

from __future__ import annotations

import ctypes
import hashlib
import inspect
import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.perception.config import ORACLES, ModelConfig
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.opencood.folder import find_training
from prbi_ros.perception.shipped import MANIFEST, model_path, weights_file
from prbi_ros.plug_ins import load_factory, names_plug_in

_CHECKPOINT_SUFFIXES = {".pth", ".pt", ".ckpt"}
_CHECKPOINT_STARTS = (b"PK", b"\x80")
"""`torch.save` writes a zip archive, and once wrote a bare pickle."""
_NOT_WEIGHTS = {
    b"version https://git-lfs": "a Git LFS pointer; fetch the weights with `git lfs pull`",
    b"<!doctype html": "a web page; the download of the weights failed",
    b"<html": "a web page; the download of the weights failed",
    b"\x1f\x8b": "a gzip archive; unpack it",
}
_KEPT_BYTES = 24 << 20
_PACKET_BYTES = 1398


def load_model(config: ModelConfig | None = None) -> PerceptionModel:
    """Load the model that `config` names. A torch model sets the process's torch threads."""
    config = config or ModelConfig()
    model = _load(config)
    model.lists_boxes = model.lists_boxes and config.list_boxes
    if config.message_bytes:
        model.spec = replace(model.spec, message_bytes=config.message_bytes)
    if 0 < config.message_bytes < _PACKET_BYTES:
        logging.getLogger(__name__).warning(
            "model.message_bytes is under one packet of %d. The ego fuses its own message too, so "
            "it may lose objects that it would find alone",
            _PACKET_BYTES,
        )
    return model


def _load(config: ModelConfig) -> PerceptionModel:
    if config.path in ORACLES:
        raise PrbiError(f"the model {config.path!r} has no features; only `prbi evaluate` takes it")

    path = model_path(config.path)
    if (path / MANIFEST).is_file():
        from prbi_ros.perception.onnx.sparse import load_folder

        model = load_folder(path, config)
        _return_freed_memory()
        return model
    if path.is_file() and (path.suffix == ".onnx" or path.name == MANIFEST):
        raise PrbiError(f"name the folder that holds {MANIFEST} and the graphs, not {path}")
    if any(path.glob("*.onnx")):
        raise PrbiError(f"{path} holds ONNX graphs, but no {MANIFEST}")
    return _load_for_torch(config)


def _load_for_torch(config: ModelConfig) -> PerceptionModel:
    import torch

    from prbi_ros.perception.detector import load_detector
    from prbi_ros.perception.devices import open_device

    torch.set_num_threads(config.threads)
    _keep_freed_memory()
    device = open_device(config.device)
    if found := find_training(model_path(config.path)):
        from prbi_ros.perception.opencood.loading import load_training

        return load_training(*found, config.fusion, device)
    path = _file(config)
    if not path.exists() and names_plug_in(config.path):
        return _plug_in(config.updated({"device": str(device)}))
    if not path.is_file():
        raise PrbiError(f"the model {path} does not exist")
    if path.suffix == ".py":
        raise PrbiError(f"name the function that makes the model, as in {path}:make_model")
    if _is_checkpoint(path):
        from prbi_ros.perception.coperception.loading import load_checkpoint

        return load_checkpoint(path, config.fusion, device)
    return load_detector(path, config, device)


def fingerprint(config: ModelConfig) -> str | None:
    """Return a hash of all the weights, or None for a plug-in."""
    folder = model_path(config.path)
    if (folder / MANIFEST).is_file():
        files = sorted(file for file in folder.iterdir() if file.is_file())
        return _digest(files, config.fusion)
    if found := find_training(folder):
        return _digest(list(found))
    path = _file(config)
    return _digest([path]) if path.is_file() else None


def _digest(files: list[Path], choice: str = "") -> str:
    digest = hashlib.sha256(choice.encode())
    for file in files:
        digest.update(file.read_bytes())
    return digest.hexdigest()


def _keep_freed_memory() -> None:
    """Stop glibc from giving each frame's arrays back to the system, and faulting them in anew.

    It keeps up to twice the largest block that was ever freed, so free a large one.
    """
    np.empty(_KEPT_BYTES, np.uint8)


def _return_freed_memory() -> None:
    """Have glibc give back what loading the graphs has left free, which is about 10 MB."""
    with suppress(AttributeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def _file(config: ModelConfig) -> Path:
    path = model_path(config.path)
    return weights_file(path, config.fusion) if path.is_dir() else path


def _is_checkpoint(path: Path) -> bool:
    """Tell a PyTorch checkpoint from safetensors by its content, since names vary."""
    try:
        with path.open("rb") as stream:
            head = stream.read(64)
    except OSError as error:
        raise PrbiError(f"the model {path} cannot be read: {error.strerror}") from None
    if head[7:9] == b"\0{":  # the end of a length, and the start of a JSON header
        return False
    for start, what in _NOT_WEIGHTS.items():
        if head.lstrip().lower().startswith(start):
            raise PrbiError(f"the model {path} is {what}")
    return head.startswith(_CHECKPOINT_STARTS) or not _CHECKPOINT_SUFFIXES.isdisjoint(path.suffixes)


def _plug_in(config: ModelConfig) -> PerceptionModel:
    factory = load_factory(config.path, "model")
    try:
        inspect.signature(factory).bind(config)
    except (TypeError, ValueError) as error:
        raise PrbiError(f"{config.path} must take one argument, the ModelConfig: {error}") from None
    model = factory(config)
    if not isinstance(model, PerceptionModel):
        raise PrbiError(f"{config.path} returned a {type(model).__name__}, not a PerceptionModel")
    return model
