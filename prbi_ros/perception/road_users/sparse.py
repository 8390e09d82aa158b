"""Convolutions over the occupied sites of a grid, as gathers and matrix products."""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag, linear, pad
from torch.nn.utils.fusion import fuse_linear_bn_eval

from prbi_ros.perception.devices import bfloat16_if_quick
from prbi_ros.perception.road_users.sites import pairs_of

_ROWS_AT_ONCE = 64


def quickest_dtype(device: torch.device) -> torch.dtype:
    """Return bfloat16 where that saves time, else float32."""
    with bfloat16_if_quick(device):
        return torch.bfloat16 if torch.is_autocast_enabled(device.type) else torch.float32


def _rows(x: Tensor, index: Tensor) -> Tensor:
    """Take rows; one past the last is zeros. bfloat16 is far quicker moved as 32-bit words."""
    if x.dtype != torch.bfloat16:
        return pad(x, (0, 0, 0, 1)).index_select(0, index.flatten())
    words = pad(x, (0, 0, 0, 1)).contiguous().view(torch.float32)
    return words.index_select(0, index.ravel()).view(x.dtype)


def _gathered(x: Tensor, neighbours: Tensor | None) -> Tensor:
    """Return each site or the nine around it as a row, and in bfloat16 some more rows of zeros.

    oneDNN compiles a kernel for each new number of rows, which takes as long as running it.
    """
    if x.dtype != torch.bfloat16:
        return x if neighbours is None else _rows(x, neighbours).view(-1, 9 * x.shape[1])
    spare = (0, 0, 0, -len(x) % max(_ROWS_AT_ONCE, 1 << len(x).bit_length() >> 4))
    if neighbours is None:
        return pad(x, spare)
    return _rows(x, pad(neighbours, spare, value=len(x))).view(-1, 9 * x.shape[1])


def regrouped(x: Tensor, index: Tensor, inverse: Tensor) -> Tensor:
    """Take rows, none of them twice. `inverse` says where each row of `x` goes."""
    return _Regroup.apply(x, index, inverse) if x.requires_grad else _rows(x, index)


class _Regroup(torch.autograd.Function):
    """Its gradient is a gather too, and not a slow scatter."""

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
        return linear(around, weight)[: len(x)]

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, None]:
        around, weight, neighbours = ctx.saved_tensors
        to_weight = _gathered(gradient, None).T @ around
        if not ctx.needs_input_grad[0]:
            return None, to_weight, None
        kernel = weight.unflatten(1, (1 if neighbours is None else 9, -1))
        mirrored = kernel.flip(1).permute(2, 1, 0).flatten(1)
        return linear(_gathered(gradient, neighbours), mirrored)[: len(gradient)], to_weight, None


class Pairs(NamedTuple):
    """Half of all neighbours are empty. On a CPU, a folded layer is quicker without those."""

    sources: Tensor
    slots: Tensor
    starts: Tensor

    @classmethod
    def of(cls, neighbours: Tensor) -> Pairs:
        """List the occupied ones, as `pairs_of` does."""
        return cls(*map(torch.from_numpy, pairs_of(neighbours.numpy())))

    def convolve(self, x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
        """`kernels` are 9 x inputs x outputs, with the middle one last."""
        sources = x.index_select(0, self.sources.flatten()).view(*self.sources.shape, x.shape[1])
        shares = torch.bmm(sources, kernels[:8]).flatten(0, 1)
        around = embedding_bag(self.slots, shares, self.starts, mode="sum")
        return torch.addmm(bias, x, kernels[8]).add_(around)


class Layer(nn.Module):
    """A linear map of each site, or of the nine around it, then batch normalisation and ReLU."""

    kernels: Tensor

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs, bias=False)
        self.norm: nn.Module = nn.BatchNorm1d(outputs, momentum=0.02)

    def forward(self, x: Tensor, neighbours: Tensor | Pairs | None = None) -> Tensor:
        if isinstance(neighbours, Pairs):
            return neighbours.convolve(x, self.kernels, self.linear.bias).relu_()
        weight = self.linear.weight.to(x.dtype)
        if isinstance(self.norm, nn.BatchNorm1d):
            return torch.relu_(self.norm(_Convolve.apply(x, weight, neighbours)))
        bias = self.linear.bias.to(x.dtype)
        return torch.relu_(linear(_gathered(x, neighbours), weight, bias)[: x.shape[0]])

    def of_ones(self, ones: Tensor, starts: Tensor) -> Tensor:
        """Run a folded layer on rows of mostly zeros, which `ones_of` has listed."""
        sums = embedding_bag(ones, self.kernels, starts, mode="sum")
        return sums.add_(self.linear.bias).relu_()

    def fold(self) -> None:
        """Merge the normalisation into the map. The layer can then no longer be trained."""
        if isinstance(self.norm, nn.BatchNorm1d):
            self.linear, self.norm = fuse_linear_bn_eval(self.linear, self.norm), nn.Identity()
            outputs, inputs = self.linear.weight.shape
            kernels = self.linear.weight.detach().T
            if inputs == 9 * outputs:  # a convolution, which `Pairs` may run
                kernels = kernels.reshape(9, outputs, outputs)[[0, 1, 2, 3, 5, 6, 7, 8, 4]]
            self.register_buffer("kernels", kernels.contiguous(), persistent=False)
