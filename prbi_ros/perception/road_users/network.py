"""The parts that one weights file of this detector holds."""

from __future__ import annotations

from torch import nn

from prbi_ros.perception.fusions import V2VNetFusion, make_fusion
from prbi_ros.perception.road_users.decoder import Decoder
from prbi_ros.perception.road_users.encoder import Encoder
from prbi_ros.perception.road_users.refiner import Refiner
from prbi_ros.perception.road_users.sparse import Layer
from prbi_ros.perception.road_users.votes import CHANNELS

_SHUT = -6.0


class RoadUserNetwork(nn.Module):
    """An encoder, a refiner, a fusion and a decoder."""

    def __init__(self, fusion: str) -> None:
        super().__init__()
        self.fusion_name = fusion
        self.encoder, self.refiner, self.decoder = Encoder(), Refiner(), Decoder()
        self.fusion = make_fusion(fusion, CHANNELS)
        if isinstance(self.fusion, V2VNetFusion):  # so that empty cells begin by staying empty
            nn.init.constant_(self.fusion.gates.get_parameter("bias")[:CHANNELS], _SHUT)

    def frozen(self) -> RoadUserNetwork:
        """Make this network quick to run and impossible to train, and return it."""
        for module in list(self.eval().modules()):
            if isinstance(module, Layer):
                module.fold()
        return self.requires_grad_(False)
