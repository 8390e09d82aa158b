"""Whether a model can work on features that were recorded."""

from __future__ import annotations

from collections.abc import Collection

from prbi_ros.errors import PrbiError
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.packet import FeaturePacket

_USE_CLOUDS = "encode the bag's clouds anew, if it has them, with --set source.bag.input=clouds"


def check_model_fits(
    model: PerceptionModel, recorded: Collection[FeaturePacket], ego_id: str
) -> None:
    """Refuse a run that would drop every recorded packet. `recorded` has one of each vehicle."""
    makers = sorted({packet.model_id[:64] for packet in recorded})
    if makers and model.spec.model_id not in makers:
        raise PrbiError(
            f"the recorded features are of the model {makers[0]!r}, not {model.spec.model_id!r}. "
            f"Give its weights with --model, or {_USE_CLOUDS}"
        )
    if model.needs_ego_points and any(packet.vehicle_id == ego_id for packet in recorded):
        raise PrbiError(f"this model needs the ego's cloud, so {_USE_CLOUDS}")
