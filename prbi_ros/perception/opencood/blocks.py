"""The networks' building blocks for inference, with each batch norm folded into its convolution."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from prbi_ros.perception.checkpoint import Checkpoint
from prbi_ros.perception.opencood.design import Shrink, Stage

EPSILON = 1e-3
TORCH_EPSILON = 1e-5
"""Of the norms in residual blocks and in DiscoNet's scorer, which were left at the default."""
_GROUPS = 32


class Chain(nn.Sequential):
    """Layers in a row. Each method adds some from a checkpoint, and returns the chain."""

    def __init__(self, weights: Checkpoint, width: int) -> None:
        super().__init__()
        self._weights = weights
        self.width = width
        """The channels that come out."""

    def branch(self) -> Chain:
        """Return an empty chain that takes this one's output."""
        return Chain(self._weights, self.width)

    def conv(
        self,
        name: str,
        width: int,
        kernel: int,
        stride: int = 1,
        norm: str = "",
        epsilon: float = EPSILON,
        groups: int = 1,
    ) -> Chain:
        """Add a convolution that keeps the map's extent, and the norm after it."""
        weights, inputs = self._weights, self.width
        weight = weights.tensor(f"{name}.weight", width, inputs // groups, kernel, kernel)
        has_bias = not norm or f"{name}.bias" in weights.names
        bias = weights.tensor(f"{name}.bias", width) if has_bias else torch.zeros(width)
        if norm:
            mean, scale, shift = weights.norm(norm, width, epsilon)
            weight, bias = weight * scale[:, None, None, None], (bias - mean) * scale + shift
        layer = nn.Conv2d(inputs, width, kernel, stride, kernel // 2, groups=groups, device="meta")
        return self._add(layer, weight, bias)

    def relu(self) -> Chain:
        """Add a ReLU."""
        self.append(nn.ReLU(inplace=True))
        return self

    def numbered(self, name: str, index: int, width: int, stride: int = 1) -> Chain:
        """Add a 3 x 3 convolution, a norm and a ReLU that are saved by their place in a list."""
        return self.conv(f"{name}.{index}", width, 3, stride, f"{name}.{index + 1}").relu()

    def stage(self, stage: Stage) -> Chain:
        """Add one level of a backbone. One without a name has been run by the sender."""
        if stage.name and stage.kind == "plain":
            for i in range(stage.count + 1):
                self.numbered(stage.name, 1 + 3 * i, stage.width, 1 if i else stage.stride)
        elif stage.name:
            for i in range(stage.count):
                self._residual(f"{stage.name}.{i}", stage, 1 if i else stage.stride)
        return self

    def up(self, stage: Stage) -> Chain:
        """Add what brings a level to the size of the output, if it has that."""
        if not stage.up_name:
            return self
        name, width, step = stage.up_name, stage.up_width, stage.up_stride
        weight = self._weights.tensor(f"{name}.0.weight", self.width, width, step, step)
        mean, scale, shift = self._weights.norm(f"{name}.1", width, EPSILON)
        layer = nn.ConvTranspose2d(self.width, width, step, step, device="meta")
        return self._add(layer, weight * scale[:, None, None], shift - mean * scale).relu()

    def shrink(self, layers: Sequence[Shrink]) -> Chain:
        """Add pairs of convolutions without norms."""
        for one in layers:
            self.conv(f"{one.name}.0", one.width, one.kernel, one.stride).relu()
            self.conv(f"{one.name}.2", one.width, 3).relu()
        return self

    def _residual(self, name: str, stage: Stage, stride: int) -> None:
        width, body, shortcut = stage.width, self.branch(), self.branch()
        convolutions = [(width, 3, stride, 1), (width, 3, 1, 1)]
        if stage.kind == "resnext":
            convolutions = [(2 * width, 1, 1, 1), (2 * width, 3, stride, _GROUPS), (width, 1, 1, 1)]
        for i, (outputs, kernel, step, groups) in enumerate(convolutions, start=1):
            if i > 1:
                body.relu()
            body.conv(
                f"{name}.conv{i}", outputs, kernel, step, f"{name}.bn{i}", TORCH_EPSILON, groups
            )
        if stride != 1 or self.width != width:
            down = f"{name}.downsample"
            shortcut.conv(f"{down}.0", width, 1, stride, f"{down}.1", TORCH_EPSILON)
        self.append(_Residual(body, shortcut))
        self.width = width

    def _add(self, layer: nn.Conv2d | nn.ConvTranspose2d, weight: Tensor, bias: Tensor) -> Chain:
        weight = weight.contiguous(memory_format=torch.channels_last)
        layer.weight, layer.bias = (nn.Parameter(t, requires_grad=False) for t in (weight, bias))
        self.append(layer)
        self.width = len(bias)
        return self


class _Residual(nn.Module):
    def __init__(self, body: nn.Module, shortcut: nn.Module) -> None:
        super().__init__()
        self.body, self.shortcut = body, shortcut

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu(self.body(x) + self.shortcut(x))


class Backbone(nn.Module):
    """Levels that each feed the next, and are joined at one size."""

    def __init__(self, weights: Checkpoint, stages: Sequence[Stage], width: int) -> None:
        super().__init__()
        downs: list[Chain] = []
        for stage in stages:
            downs.append(Chain(weights, downs[-1].width if downs else width).stage(stage))
        ups = [down.branch().up(stage) for down, stage in zip(downs, stages, strict=True)]
        self.widths = [down.width for down in downs]
        self.width = sum(up.width for up in ups)
        self.downs, self.ups = nn.ModuleList(downs), nn.ModuleList(ups)

    def levels(self, x: Tensor) -> list[Tensor]:
        """Return each level's map, from the finest."""
        return [x := down(x) for down in self.downs]

    def joined(self, levels: Sequence[Tensor]) -> Tensor:
        """Return the levels as the channels of one map."""
        return torch.cat([up(level) for up, level in zip(self.ups, levels, strict=True)], dim=1)

    def forward(self, x: Tensor) -> Tensor:
        return self.joined(self.levels(x))
