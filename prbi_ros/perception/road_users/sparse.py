"""Convolutions over the occupied sites of a grid, as gathers and matrix products."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear, pad
from torch.nn.utils.fusion import fuse_linear_bn_eval

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.devices import bfloat16_if_quick

_AROUND = np.mgrid[-1:2, -1:2].reshape(2, 9)
_ROWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Sites:
    """The occupied sites of a batch of square grids. An index of N stands for an empty one."""

    places: Array
    """N x 3: the grid's number in the batch, the column and the row."""
    side: int

    def neighbours(self) -> Array:
        """Return N x 9 indices of the sites around each."""
        wide, (batch, column, row) = self.side + 2, self.places.T
        flat = (batch * wide + row + 1) * wide + column + 1
        numbers = np.full((batch.max(initial=0) + 1) * wide**2, len(flat), np.int32)
        numbers[flat] = np.arange(len(flat))
        return np.asarray(numbers.take(flat[:, None] + (_AROUND[0] * wide + _AROUND[1])))

    def halved(self) -> tuple[Sites, Array, Array]:
        """Return the sites of a grid half as fine, their four children, and each child's slot."""
        side, (batch, column, row) = self.side // 2, self.places.T
        flat = (batch * side + (row >> 1)) * side + (column >> 1)
        filled = np.zeros((batch.max(initial=0) + 1) * side**2, bool)
        filled[flat] = True
        parents = np.flatnonzero(filled)
        numbers = np.empty(len(filled), np.int32)
        numbers[parents] = np.arange(len(parents))
        slots = 4 * numbers[flat] + 2 * (row & 1) + (column & 1)
        children = np.full(4 * len(parents), len(flat))
        children[slots] = np.arange(len(flat))
        places = np.column_stack([parents // side**2, parents % side, parents // side % side])
        return Sites(places, side), children, slots


def quickest_dtype(device: torch.device) -> torch.dtype:
    """Return bfloat16 where that saves time, else float32."""
    with bfloat16_if_quick(device):
        return torch.bfloat16 if torch.is_autocast_enabled(device.type) else torch.float32


def _rows(x: Tensor, index: Tensor) -> Tensor:
    """Take rows. They are moved as 32-bit words, which torch gathers far quicker than bfloat16."""
    words = pad(x, (0, 0, 0, 1)).contiguous().view(torch.float32)
    return words.index_select(0, index.ravel()).view(x.dtype)


def _gathered(x: Tensor, neighbours: Tensor | None) -> Tensor:
    """Return each site or the nine around it as a row, and some more rows of zeros.

    oneDNN compiles a kernel for each new number of rows, which takes as long as running it.
    """
    spare = (0, 0, 0, -len(x) % max(_ROWS_AT_ONCE, 1 << len(x).bit_length() >> 4))
    if neighbours is None:
        return pad(x, spare)
    return _rows(x, pad(neighbours, spare, value=len(x))).view(-1, 9 * x.shape[1])


def _product(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    if x.dtype != torch.float32 or not len(x):
        return linear(x, weight, bias)
    # On some processors torch's float32 convolution is much quicker than its matrix product.
    image = x.view(1, -1, _ROWS_AT_ONCE, x.shape[1]).permute(0, 3, 1, 2)
    return conv2d(image, weight[..., None, None], bias).permute(0, 2, 3, 1).reshape(len(x), -1)


class Regroup(torch.autograd.Function):
    """Takes rows, none of them twice. Its gradient is then a gather too, and not a slow scatter."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, index: Tensor, inverse: Tensor) -> Tensor:
        ctx.inverse = inverse
        return _rows(x, index)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _rows(gradient, ctx.inverse), None, None


class _Convolve(torch.autograd.Function):
    """Neighbourhood is mutual, so the gradient is a convolution with the mirrored kernel."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, neighbours: Tensor | None) -> Tensor:
        around = _gathered(x, neighbours)
        ctx.save_for_backward(around, weight, neighbours)
        return _product(around, weight)[: len(x)]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, None]:
        around, weight, neighbours = ctx.saved_tensors
        to_weight = _gathered(gradient, None).T @ around
        if not ctx.needs_input_grad[0]:
            return None, to_weight, None
        kernel = weight.unflatten(1, (1 if neighbours is None else 9, -1))
        mirrored = kernel.flip(1).permute(2, 1, 0).flatten(1)
        return _product(_gathered(gradient, neighbours), mirrored)[: len(gradient)], to_weight, None


class Layer(nn.Module):
    """A linear map of each site, or of the nine around it, then batch normalisation and ReLU."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs, bias=False)
        self.norm: nn.Module = nn.BatchNorm1d(outputs, momentum=0.02)

    def forward(self, x: Tensor, neighbours: Tensor | None = None) -> Tensor:
        weight = self.linear.weight.to(x.dtype)
        if isinstance(self.norm, nn.BatchNorm1d):
            return torch.relu_(self.norm(_Convolve.apply(x, weight, neighbours)))
        bias = self.linear.bias.to(x.dtype)
        return torch.relu_(_product(_gathered(x, neighbours), weight, bias)[: len(x)])

    def fold(self) -> None:
        """Merge the normalisation into the map. The layer can then no longer be trained."""
        if isinstance(self.norm, nn.BatchNorm1d):
            self.linear, self.norm = fuse_linear_bn_eval(self.linear, self.norm), nn.Identity()
