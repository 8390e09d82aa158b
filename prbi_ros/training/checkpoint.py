"""The state of one stage of training on disk, from which a stopped run goes on."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import torch
from torch import nn

from prbi_ros.errors import PrbiError
from prbi_ros.files import write_atomically
from prbi_ros.training.config import ENCODER_STAGE, REFINER_STAGE, TrainConfig
from prbi_ros.training.optimiser import Optimiser

_VERSIONS = {"cars": 1, "road-users": 2}
"""The format version of each detector's checkpoints."""


class Checkpoint:
    """One stage's file in the folder `out`."""

    def __init__(self, out: Path, stage: str, config: TrainConfig) -> None:
        self._path = out / "checkpoints" / f"{stage}.pt"
        # Only the settings that this stage depends on, so that later stages can still change.
        later = ["fusion"]
        if stage in (ENCODER_STAGE, REFINER_STAGE):
            later.append("fusion_steps")
        if stage == ENCODER_STAGE or config.detector == "cars":
            later.append("refiner_steps")
        self._recipe = {key: value for key, value in config.flat().items() if key not in later}
        self._version = _VERSIONS[config.detector]

    def save(self, step: int, network: nn.Module, optimiser: Optimiser) -> None:
        """Replace the file with the state after `step`."""
        content = io.BytesIO()
        state = {"step": step, "network": network.state_dict(), "optimiser": optimiser.state()}
        torch.save({"format_version": self._version, "recipe": self._recipe, **state}, content)
        write_atomically(self._path, content.getvalue())

    def restore(self, network: nn.Module, optimiser: Optimiser) -> int:
        """Undo `save`, and return the steps done: 0 when there is no file."""
        state = self.read()
        if state is None:
            return 0
        try:
            network.load_state_dict(state["network"])
            optimiser.restore(state["optimiser"])
            return int(state["step"])
        except (RuntimeError, KeyError, ValueError):
            raise self._damaged() from None

    def read(self) -> dict[str, Any] | None:
        """Return the file's content if there is one. Refuse one that this run cannot go on from."""
        if not self._path.exists():
            return None
        try:
            state = dict(torch.load(self._path, "cpu", weights_only=True))
            version, recipe = state["format_version"], dict(state.get("recipe", {}))
        except PermissionError as error:
            raise PrbiError(f"cannot read {self._path}: {error.strerror}") from None
        except Exception:  # torch reports a damaged file with errors of almost any type
            raise self._damaged() from None
        if version not in _VERSIONS.values():
            raise PrbiError(
                f"{self._path} has checkpoint format version {version}, and this release reads "
                "versions 1 and 2; upgrade prbi_ros, or choose another --out"
            )
        recipe["detector"] = next(name for name, known in _VERSIONS.items() if known == version)
        if differing := [key for key, value in self._recipe.items() if recipe.get(key) != value]:
            theirs = " ".join(f"--{k.replace('_', '-')} {recipe.get(k)!r}" for k in differing)
            raise PrbiError(
                f"{self._path} belongs to a run with other settings ({theirs}); "
                "give those, or choose another --out"
            )
        return state

    def _damaged(self) -> PrbiError:
        return PrbiError(f"{self._path} is damaged; delete it to train that stage again")
