"""One stage of training, with its checkpoints."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.training.checkpoint import Checkpoint
from prbi_ros.training.config import TrainConfig
from prbi_ros.training.optimiser import Optimiser

_CHECKPOINT_EVERY_S = 60.0


def fit(
    config: TrainConfig,
    out: Path,
    stage: str,
    network: nn.Module,
    loss_of: Callable[[np.random.Generator], Tensor],
    rate_share: float = 1.0,
) -> None:
    """Train a network for the stage's steps, or for those that its checkpoint has left."""
    steps = config.steps_of(stage)
    optimiser = Optimiser(network.train(), rate_share * config.learning_rate)
    checkpoint = Checkpoint(out, stage, config)
    done, saved_at = checkpoint.restore(network, optimiser), time.monotonic()
    bar = tqdm(desc=stage, total=steps, initial=done, unit="step", disable=None)
    with bar, _without_denormals():
        for step in range(done + 1, steps + 1):
            loss = loss_of(np.random.default_rng([config.seed, zlib.crc32(stage.encode()), step]))
            if not loss.isfinite():
                raise PrbiError(f"the loss diverged at step {step}; lower the learning rate")
            optimiser.step(loss, step / steps)
            bar.set_postfix(loss=f"{loss.item():.2f}", refresh=False)
            bar.update()
            if step == steps or time.monotonic() - saved_at > _CHECKPOINT_EVERY_S:
                checkpoint.save(step, network, optimiser)
                saved_at = time.monotonic()


@contextmanager
def _without_denormals() -> Iterator[None]:
    """The momentum of a dead unit decays into them, and they slow some processors tenfold."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def recipe_of(config: TrainConfig, frames: int) -> dict[str, Any]:
    """Return what a weights file says of its training."""
    names = {"source": Path(config.source).name, "init": Path(config.init).name}
    return {**config.flat(), **names, "frames": frames, "torch": torch.__version__}
