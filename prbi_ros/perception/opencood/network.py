"""The network's two halves. Their maps are in the network's own axes, as in training."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from operator import mul

import torch
from torch import Tensor, nn

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.checkpoint import Checkpoint
from prbi_ros.perception.opencood.blocks import Backbone, Chain
from prbi_ros.perception.opencood.design import Extent, Head, Layers, Stage
from prbi_ros.perception.opencood.fusions import make_fusion
from prbi_ros.perception.opencood.pillars import Pillars

CODE_SIZE = 7
_LEAST_SCORE = 1e-4
_AS_SENT = Stage("", "plain", 0, 1, 0)


class Sender(nn.Module):
    """From a cloud to what is sent."""

    def __init__(self, weights: Checkpoint, layers: Layers) -> None:
        super().__init__()
        self.pillars = Pillars(weights, layers.pillars, layers.pillar_width)
        self.backbone = Backbone(weights, layers.backbone, layers.pillar_width)
        self.narrow = Chain(weights, self.backbone.width).shrink(layers.shrink)
        self.full_width = self.narrow.width
        """The channels before any compressor."""
        if layers.compression:
            width = self.full_width // layers.compression
            self.narrow.numbered(f"{layers.compressor}.encoder", 0, width)

    def forward(self, points: Array, extent: Extent) -> Tensor:
        return self.narrow(self.backbone(self.pillars(points, extent)))[0]


class Receiver(nn.Module):
    """From each member's map to its levels, and from fused levels to the heads' outputs."""

    def __init__(self, weights: Checkpoint, layers: Layers, head: Head, sender: Sender) -> None:
        super().__init__()
        self.expand = Chain(weights, sender.narrow.width)
        for index in (0, 3) if layers.compression else ():
            self.expand.numbered(f"{layers.compressor}.decoder", index, sender.full_width)
        stages = layers.levels or (_AS_SENT,)
        self.strides = list(accumulate((stage.stride for stage in stages), mul))
        self.backbone = Backbone(weights, stages, self.expand.width)
        self.scorers = nn.ModuleList(
            Chain(weights, width).conv(f"pyramid_backbone.single_head_{i}", 1, 1)
            for i, width in enumerate(self.backbone.widths if layers.fusion == "pyramid" else ())
        )
        self.fusion = make_fusion(layers.fusion, weights, self.backbone.widths[0])
        self.shrink = Chain(weights, self.backbone.width).shrink(layers.last_shrink)
        sizes = {"cls_head": 1, "reg_head": CODE_SIZE, "dir_head": head.bins}
        self._anchors = len(head.yaws)
        self.heads = nn.ModuleList(
            self.shrink.branch().conv(name, self._anchors * size, 1)
            for name, size in sizes.items()
            if size
        )

    def levels(self, sent: Tensor) -> list[Tensor]:
        """Return one member's maps to be fused, each with its score as a last channel if any."""
        levels = self.backbone.levels(self.expand(sent[None]))
        for i, scorer in enumerate(self.scorers):
            levels[i] = torch.cat([levels[i], scorer(levels[i]).sigmoid() + _LEAST_SCORE], dim=1)
        return [level[0] for level in levels]

    def forward(self, fused: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Return each anchor's log-odds of a car, and its box code followed by its directions."""
        maps = self.shrink(self.backbone.joined(fused))
        logits, *others = (head(maps) for head in self.heads)
        return logits, torch.cat([other.unflatten(1, (self._anchors, -1)) for other in others], 2)
