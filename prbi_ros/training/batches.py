"""Random batches of crops, as tensors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.network import occupancy
from prbi_ros.training.examples import Crop, Example, mirrored, mirrored_boxes, targets

_ENCODER_GROUPS = (1, 1, 1, 2, 2, 3)
_FUSION_GROUPS = (1, 1, 2, 2, 3, 3, 4, 5, 5, 8)
_EARLY_FUSION_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Batch:
    """Groups of senders, laid end to end, and what each group should detect."""

    inputs: Tensor
    """For each sender, its occupancy or its features."""
    masks: Tensor
    sizes: list[int]
    targets: Tensor
    crops: Sequence[Crop]

    def grouped(self, by_sender: Tensor) -> Tensor:
        """Arrange senders as groups x members, padding the smaller groups with zeros."""
        return torch.nn.utils.rnn.pad_sequence(list(by_sender.split(self.sizes)), batch_first=True)


def voxel_batch(
    examples: Sequence[Example], size: int, rng: np.random.Generator, device: torch.device
) -> Batch:
    """Draw mirrored crops of voxels.

    Some groups are merged before the encoder, which makes it its own early-fusion teacher.
    """
    crops, slabs, masks, wanted = [], [], [], []
    for index in range(size):
        example = examples[int(rng.integers(len(examples)))]
        crop = Crop.draw(example, _ENCODER_GROUPS[index % len(_ENCODER_GROUPS)], rng)
        parts = crop.slabs(), crop.masks()
        if len(crop.group) > 1 and rng.random() < 2 * _EARLY_FUSION_SHARE:
            parts = _merged(parts[0]), _merged(parts[1])
        symmetry = int(rng.integers(8))
        crops.append(crop)
        slabs.append(mirrored(parts[0], symmetry))
        masks.append(mirrored(parts[1], symmetry))
        wanted.append(targets(mirrored_boxes(crop.boxes, symmetry)))
    inputs = occupancy(np.concatenate(slabs)).to(device)
    return _batch(inputs, masks, wanted, crops)


def feature_batch(
    examples: Sequence[Example], size: int, rng: np.random.Generator, device: torch.device
) -> Batch:
    """Draw crops of stored features."""
    crops = [
        Crop.draw(examples[int(rng.integers(len(examples)))], int(members), rng)
        for members in np.resize(rng.permutation(_FUSION_GROUPS), size)
    ]
    inputs = torch.from_numpy(np.concatenate([crop.features() for crop in crops]))
    masks, wanted = [crop.masks() for crop in crops], [targets(crop.boxes) for crop in crops]
    return _batch(inputs.to(device).float(), masks, wanted, crops)


def early_fused(batch: Batch) -> tuple[Tensor, Tensor]:
    """Return the occupancy and mask of each group's clouds merged into one."""
    slabs = np.concatenate([_merged(crop.slabs()) for crop in batch.crops])
    return occupancy(slabs).to(batch.masks.device), batch.grouped(batch.masks).amax(1)


def _merged(images: Array) -> Array:
    return np.asarray(np.bitwise_or.reduce(images, keepdims=True))


def _batch(inputs: Tensor, masks: list[Array], wanted: list[Array], crops: list[Crop]) -> Batch:
    mask, target = (
        torch.from_numpy(array).to(inputs.device, torch.float32)
        for array in (np.concatenate(masks), np.stack(wanted))
    )
    return Batch(inputs, mask, [len(part) for part in masks], target, crops)
