"""Gathers the training frames, from the simulator or from a recording."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from tqdm import tqdm

from prbi_ros.errors import PrbiError
from prbi_ros.sources.base import SourceFrame
from prbi_ros.sources.open import BUILTIN, open_scenes
from prbi_ros.training.config import TrainConfig
from prbi_ros.training.examples import Example
from prbi_ros.training.scenes import training_frame


def gather(config: TrainConfig) -> list[Example]:
    """Voxelise up to `config.frames` frames, spread evenly over a recording's train split."""
    count = config.frames
    frames: Iterable[SourceFrame] = map(training_frame, range(count))
    if config.source != BUILTIN:
        scenes = open_scenes(config.source, "train")
        places = [(scene, index) for scene in scenes for index in range(len(scene))]
        if not places:
            raise PrbiError(f"{config.source} has no frame in its train split")
        count = min(count, len(places))
        chosen = (places[i] for i in np.linspace(0, len(places) - 1, count).round().astype(int))
        frames = (scene.frame(index) for scene, index in chosen)
    return [Example.of(frame) for frame in tqdm(frames, "frames", count, disable=None)]
