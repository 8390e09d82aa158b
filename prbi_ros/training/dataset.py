"""Gathers the training frames, from the simulator or from a recording."""

from __future__ import annotations

import numpy as np
from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.sources.open import BUILTIN, open_scenes
from prbi_ros.training.clutter import add_clutter
from prbi_ros.training.config import TrainConfig
from prbi_ros.training.examples import Example
from prbi_ros.training.scenes import training_frame


def gather(config: TrainConfig) -> list[Example]:
    """Voxelise up to `config.frames` frames, spread evenly over a recording's train split."""
    if config.source == BUILTIN:
        return [
            add_clutter(Example.of(training_frame(number)), np.random.default_rng(number))
            for number in tqdm(range(config.frames), "simulating", unit="frame", disable=None)
        ]
    scenes = open_scenes(config.source, "train")
    places = [(scene, index) for scene in scenes for index in range(len(scene))]
    if not places:
        raise PrbiError(f"{config.source} has no frame in its train split")
    chosen = np.linspace(0, len(places) - 1, min(config.frames, len(places))).round().astype(int)
    return [
        Example.of(scene.frame(index))
        for scene, index in tqdm([places[i] for i in chosen], "reading", unit="frame", disable=None)
    ]
