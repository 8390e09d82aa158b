"""Reads the tensors of a checkpoint without running pickled code."""

from __future__ import annotations

import hashlib
import pickle
import re
import warnings
from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.torch_version import TorchVersion

from prbi_ros.errors import PrbiError

_FIRST_SAFE_TORCH = "2.6"  # before it, `weights_only` could be bypassed (CVE-2025-32434)
_WRAPPERS = ("module", "_orig_mod")
_STATE_KEYS = ("model_state_dict", "state_dict", "model_state", "model", "net")


class Checkpoint:
    """The weights by name, without what DataParallel, `torch.compile` or a wrapper adds to each."""

    def __init__(self, path: Path, first: str, expected: str) -> None:
        """The network's names start where `first` does. `expected` says which shapes would fit."""
        self.path, self._expected = path, expected
        tensors = {
            ".".join(word for word in str(name).split(".") if word not in _WRAPPERS): value
            for name, value in _state(_unpickle(path)).items()
            if isinstance(value, Tensor)
        }
        starts = [name.partition(f"{first}.")[0] for name in tensors if f".{first}." in f".{name}"]
        prefix = min(starts, key=len, default="")
        self._tensors = {
            name.removeprefix(prefix): value
            for name, value in tensors.items()
            if name.startswith(prefix)
        }
        self.parts = {name.partition(".")[0] for name in self._tensors}
        self.names = set(self._tensors)
        self.read: set[str] = set()
        """The names that `tensor` was asked for."""

    def identity(self, names: Iterable[str], more: str = "") -> str:
        """Hash some of the weights, and `more`."""
        digest = hashlib.sha256(more.encode())
        for name in sorted(names):
            digest.update(self._tensors[name].detach().float().numpy().tobytes())
        return digest.hexdigest()[:12]

    def rows(self, name: str) -> int:
        """Return the length of a weight's first axis, or 0 when there is no such weight."""
        tensor = self._tensors.get(name)
        return len(tensor) if tensor is not None and tensor.dim() else 0

    def tensor(self, name: str, *shape: int) -> Tensor:
        """Return a weight as float32, or say how it differs from what the network needs."""
        if name not in self._tensors:
            raise PrbiError(f"{self.path} has no weight {name}")
        tensor = self._tensors[name].detach()
        if tensor.shape != shape:
            raise PrbiError(
                f"{self.path}: {name} has the shape {tuple(tensor.shape)}, not {shape}; "
                f"{self._expected}"
            )
        if not tensor.isfinite().all():
            raise PrbiError(f"{self.path} is damaged: {name} is not finite")
        self.read.add(name)
        return tensor.float()

    def norm(self, name: str, width: int, epsilon: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return a batch norm as the mean to take off, the scale, and the shift to add."""
        gain, shift, mean, variance = (
            self.tensor(f"{name}.{part}", width)
            for part in ("weight", "bias", "running_mean", "running_var")
        )
        if (variance < 0).any():
            raise PrbiError(f"{self.path} is damaged: {name}.running_var is negative")
        return mean, gain / (variance + epsilon).sqrt(), shift


def _state(content: Any) -> Mapping[Any, Any]:
    """Return the network's state, under whichever key a training script has saved it."""
    if not isinstance(content, Mapping):
        return {}
    inner = (content[key] for key in _STATE_KEYS if isinstance(content.get(key), Mapping))
    return next(inner, content)


def _unpickle(path: Path) -> Any:
    if TorchVersion(torch.__version__) < _FIRST_SAFE_TORCH:
        raise PrbiError(
            f"reading {path} safely needs torch {_FIRST_SAFE_TORCH} or later, "
            f"and this is {torch.__version__}"
        )
    try:
        with torch.serialization.safe_globals(_plain_values()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with path.open("rb") as stream:  # given a path, torch goes by its suffix
                return torch.load(stream, "cpu", weights_only=True)
    except OSError as error:
        if not path.is_file() or isinstance(error, PermissionError):
            raise PrbiError(f"{path}: {error.strerror}") from None
    except pickle.UnpicklingError as error:
        if named := re.search(r"GLOBAL ([\w.]+)", str(error)):
            raise PrbiError(
                f"{path} would run pickled code ({named[1]}), so it is not loaded; "
                "save its model_state_dict alone"
            ) from None
    except Exception:  # torch reports a damaged file with errors of almost any type
        pass
    raise PrbiError(f"{path} is truncated, or not a PyTorch checkpoint")


def _plain_values() -> list[Any]:
    """What it takes to read a loss saved as a NumPy number, and the arguments of the training."""
    scalar = np.float64().__reduce__()[0]
    names = [(scalar, f"numpy.{core}.multiarray.scalar") for core in ("core", "_core")]
    return [*names, Namespace, np.dtype, *(type(np.dtype(code)) for code in ("f4", "f8", "i8"))]
