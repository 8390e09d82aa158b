"""What the encoder, the refiner and the decoder are trained on."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from prbi_ros.geometry.boxes import PEDESTRIAN, Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.road_users.terms import CLASSES, KIND, OFFSET, SIZE, TURN, USUAL_SIZE_M

_CLASS_NUMBERS = np.zeros(max(CLASSES) + 1, np.int64)
_CLASS_NUMBERS[list(CLASSES)] = np.arange(len(CLASSES))
_SIZE_WEIGHTS = (1.5, 1.5, 0.7)
_LEAST_SCALE_M = 1.5
"""An error of position counts against the object's size, but no smaller one than this."""
_LEAST_SCORE = 0.25
_FULL_ERROR = 0.9
"""A box that is this wrong should have the `_LEAST_SCORE`. It is about an IoU of 0.35."""
_BOX_WEIGHT, _CLASS_WEIGHT = 1.0, 0.5


def vote_loss(
    terms: Tensor, cell_xy: Array, owners: Array, labels: Boxes, empty_weight: float = 0.6
) -> Tensor:
    """Score N cells' terms against the label that each belongs to; a negative owner is none.

    The score should say how good the box is. An object with many cells counts little more than one
    with few, or people would count for nothing. A cell of no object counts `empty_weight`.
    """
    (rows,) = np.nonzero(owners >= 0)
    owned = labels[owners[rows]]
    boxes, yaw = owned.values, owned.values[:, 6]
    shares = np.bincount(owners[rows])[owners[rows]] ** -0.6

    def tensor(*columns: Array) -> Tensor:
        return torch.from_numpy(np.column_stack(columns)).to(terms)

    index = torch.from_numpy(rows).to(terms.device)
    found, weights = terms[index], tensor(shares)[:, 0]
    dx, dy = (found[:, OFFSET] - tensor(boxes[:, :2] - cell_xy[rows])).T
    cos, sin = tensor(np.cos(yaw), np.sin(yaw)).T
    shift = torch.stack([dx * cos + dy * sin, dy * cos - dx * sin], 1).abs()
    shift = (shift / tensor(boxes[:, 3:5].clip(_LEAST_SCALE_M))).sum(1)
    size = (found[:, SIZE] - tensor(np.log(boxes[:, 3:6] / USUAL_SIZE_M))).abs()
    turn = (found[:, TURN] - tensor(np.cos(2 * yaw), np.sin(2 * yaw))).abs().sum(1)
    turn = turn * tensor(np.where(owned.classes == PEDESTRIAN, 0.1, 1.0))[:, 0]
    box = 3 * shift + size @ terms.new_tensor(_SIZE_WEIGHTS) + 0.7 * turn
    kinds = torch.from_numpy(_CLASS_NUMBERS[owned.classes]).to(terms.device)
    kind = cross_entropy(found[:, KIND], kinds, reduction="none")

    is_vehicle = tensor(boxes[:, 4] > 1.2)[:, 0]
    error = 1.5 * shift + is_vehicle * (0.6 * size[:, :2].sum(1) + 0.25 * turn)
    quality = 1 - (1 - _LEAST_SCORE) * (error.detach() / _FULL_ERROR).clamp(max=1)
    wanted = torch.zeros_like(terms[:, 0]).index_put_((index,), quality)
    counts = torch.full_like(wanted, empty_weight).index_put_((index,), weights)
    score = binary_cross_entropy_with_logits(terms[:, 0], wanted, counts, reduction="sum")
    total = 1.5 * score + weights @ (_BOX_WEIGHT * box + _CLASS_WEIGHT * kind)
    return total / weights.sum().clamp(min=16)
