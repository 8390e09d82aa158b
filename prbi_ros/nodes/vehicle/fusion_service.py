"""`~/defend_frame`: frames that are submitted, apart from those that come by topic."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from prbi_ros.errors import PrbiError
from prbi_ros.link.arrivals import Collected
from prbi_ros.link.clock import rewound
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.defender import Defended, Defender
from prbi_ros.link.submission import submitted_frame
from prbi_ros.msg import DetectionArray, TrustReport
from prbi_ros.nodes import convert
from prbi_ros.nodes.vehicle.ego_clouds import CLOUD_TOPIC, EgoClouds
from prbi_ros.perception.model import PerceptionModel


def frame_messages(
    collected: Collected, defended: Defended, frame_id: str
) -> tuple[DetectionArray, TrustReport]:
    """Return one frame's detections and trust report."""
    header = convert.header(collected.stamp_ns, frame_id)
    stamps_ns = {v: arrival.stamp_ns for v, arrival in collected.arrivals.items()}
    return convert.outcome_messages(defended.frame, defended.outcome, header, stamps_ns)


class FrameService:
    """It shares the node's thread, so it gets a share of the time while live frames flow."""

    def __init__(
        self,
        config: FusionConfig,
        model: PerceptionModel,
        clouds: EgoClouds | None,
        is_contended: Callable[[], bool],
    ) -> None:
        self.config, self._model, self._clouds = config, model, clouds
        self._is_contended = is_contended
        # Never the secret seed, which a caller could learn from the answers.
        self.defender = Defender(model, config.model.range_m, config.defense, config.seed)
        self._last_ns: int | None = None
        self._ended_s = self._took_s = 0.0
        self.refused = 0
        """The calls that came over the limit."""

    def answer(self, request: Any, response: Any) -> Any:
        """Defend the frame, or say why not."""
        started_s, share = time.monotonic(), self.config.limits.max_service_share
        rested = (started_s - self._ended_s) * share >= self._took_s * (1 - share)
        if self._is_contended() and not (share and rested):
            self.refused += 1
            response.message = (
                f"rate: live frames come first, and limits.max_service_share leaves this service "
                f"{share:.0%} of the time; call again later"
            )
            return response
        problems: list[str] = []
        try:
            ego_id = request.ego_id or self.config.ego_id
            frame = self._frame(ego_id, request.features, problems)
        except PrbiError as error:
            problems.insert(0, str(error))
        else:
            defended = self.defender.defend(ego_id, frame)
            messages = frame_messages(frame, defended, self.config.map_frame)
            response.success, (response.detections, response.trust) = True, messages
        response.message = "; ".join(problems)
        self._ended_s = time.monotonic()
        self._took_s = self._ended_s - started_s
        return response

    def _frame(self, ego_id: str, messages: Any, problems: list[str]) -> Collected:
        max_age_s = getattr(self.defender.defense, "max_age_s", 0)
        frame = submitted_frame(ego_id, messages, self._model, self.config, problems, max_age_s)
        if self._clouds:
            if ego_id in frame.features and frame.stamp_ns not in self._clouds:
                raise PrbiError(f"this model needs the ego's cloud on {CLOUD_TOPIC} first")
            frame = self._clouds.joined(frame, ego_id)
        last_ns, self._last_ns = self._last_ns, frame.stamp_ns
        return replace(frame, after_jump=rewound(last_ns, frame.stamp_ns, in_order=True))
