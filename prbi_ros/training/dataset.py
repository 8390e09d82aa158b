"""Gathers the training frames, from the simulator or from a recording."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.sources.base import SourceFrame
from prbi_ros.sources.open import BUILTIN, open_scenes
from prbi_ros.training.clutter import add_clutter
from prbi_ros.training.config import TrainConfig
from prbi_ros.training.examples import Example
from prbi_ros.training.road_users import examples as road_users
from prbi_ros.training.road_users.frames import mixed_frame
from prbi_ros.training.scenes import training_frame


def gather(config: TrainConfig) -> list[Example]:
    """Voxelise up to `config.frames` frames for the detector of cars."""
    examples = map(Example.of, _frames(config, training_frame))
    if config.source != BUILTIN:
        return list(examples)
    return [add_clutter(each, np.random.default_rng(i)) for i, each in enumerate(examples)]


def gather_road_users(config: TrainConfig) -> list[road_users.Example]:
    """Do the same for the detector of all road users. Each seed has simulated frames of its own."""
    frames = _frames(config, lambda number: mixed_frame(config.seed * config.frames + number))
    return [road_users.Example.of(frame) for frame in frames]


def _frames(config: TrainConfig, simulate: Callable[[int], SourceFrame]) -> Iterator[SourceFrame]:
    """Yield simulated frames, or frames spread evenly over a recording's train split."""
    if config.source == BUILTIN:
        return map(simulate, tqdm(range(config.frames), "simulating", unit="frame", disable=None))
    scenes = open_scenes(config.source, "train")
    places = [(scene, index) for scene in scenes for index in range(len(scene))]
    if not places:
        raise PrbiError(f"{config.source} has no frame in its train split")
    chosen = np.linspace(0, len(places) - 1, min(config.frames, len(places))).round().astype(int)
    return (
        scene.frame(index)
        for scene, index in tqdm([places[i] for i in chosen], "reading", unit="frame", disable=None)
    )
