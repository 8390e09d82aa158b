"""Gathers the training frames, from the simulator or from a recording."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.sources.base import SourceFrame
from prbi_ros.sources.open import BUILTIN, open_scenes
from prbi_ros.training.clutter import add_clutter
from prbi_ros.training.config import TrainConfig
from prbi_ros.training.examples import Example
from prbi_ros.training.road_users.frames import mixed_frame
from prbi_ros.training.scenes import training_frame

LazyFrame = Callable[[], SourceFrame]
"""Simulates or reads one frame. The clouds of a whole training would not fit in memory."""


def gather(config: TrainConfig) -> list[Example]:
    """Voxelise up to `config.frames` frames for the detector of cars."""
    frames = tqdm(_frames(config, training_frame), "gathering", unit="frame", disable=None)
    examples = (Example.of(frame()) for frame in frames)
    if config.source != BUILTIN:
        return list(examples)
    return [add_clutter(each, np.random.default_rng(i)) for i, each in enumerate(examples)]


def road_user_frames(config: TrainConfig) -> list[LazyFrame]:
    """Choose those for the detector of all road users. Each seed has simulated ones of its own."""
    return _frames(config, lambda number: mixed_frame(config.seed * config.frames + number))


def _frames(config: TrainConfig, simulate: Callable[[int], SourceFrame]) -> list[LazyFrame]:
    """Choose simulated frames, or frames spread evenly over a recording's train split."""
    if config.source == BUILTIN:
        return [partial(simulate, number) for number in range(config.frames)]
    scenes = open_scenes(config.source, "train")
    places = [(scene, index) for scene in scenes for index in range(len(scene))]
    if not places:
        raise PrbiError(f"{config.source} has no frame in its train split")
    chosen = np.linspace(0, len(places) - 1, min(config.frames, len(places))).round().astype(int)
    return [partial(scene.frame, index) for scene, index in (places[i] for i in chosen)]
