"""The node on the ego: every vehicle's features in, defended detections and their reasons out."""

from __future__ import annotations

import secrets
import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from prbi_ros.link.admission import Drops
from prbi_ros.link.arrivals import Collected
from prbi_ros.link.config import FusionConfig, is_tunable
from prbi_ros.link.defender import Defender
from prbi_ros.link.topics import checked_vehicle_id
from prbi_ros.link.transforms import frame_name
from prbi_ros.msg import DetectionArray, ObjectReport, TrustReport
from prbi_ros.nodes import convert
from prbi_ros.nodes.params import declare_settings, follow_settings
from prbi_ros.nodes.running import run_node
from prbi_ros.nodes.vehicle.diagnostics import Diagnostics, Health
from prbi_ros.nodes.vehicle.fusion_health import FusionHealth
from prbi_ros.nodes.vehicle.fusion_service import FrameService, frame_messages
from prbi_ros.nodes.vehicle.intake import Intake, LiveIntake, Wiring
from prbi_ros.nodes.vehicle.lifecycle import ManagedNode
from prbi_ros.nodes.vehicle.outputs import further_outputs
from prbi_ros.nodes.vehicle.verdict_keeper import VerdictKeeper
from prbi_ros.perception.loading import load_model
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.plug_ins import load_factory
from prbi_ros.srv import DefendFrame, GetTrust

_LOCKSTEP_INTAKE = "prbi_ros.nodes.replay.lockstep_intake:LockstepIntake"
"""A plug-in like any other: a vehicle never loads it."""


class FusionNode(ManagedNode):
    """It is never told who attacks, and reads the ego's features like anyone's."""

    def __init__(self, **options: Any) -> None:
        super().__init__("fusion", **options)
        self._keeper: VerdictKeeper | None = None
        config = self._config = self._checked(declare_settings(self, FusionConfig(), is_tunable))
        kind: type[Intake] = LiveIntake
        if config.lockstep:
            kind = load_factory(_LOCKSTEP_INTAKE, "intake")
        profile = kind.output_profile
        self._outputs = further_outputs(self, config.outputs, profile)
        self._detections = self.create_publisher(DetectionArray, "~/output/detections", profile)
        self._trust = self.create_publisher(TrustReport, "~/output/trust", profile)
        self._objects = self.create_publisher(ObjectReport, "~/output/object_report", profile)
        self._report: TrustReport | None = None

        model, range_m = load_model(config.model), config.model.range_m
        _warm_up(model, range_m)
        seed = self._live_seed() if kind.is_live else config.seed
        defender = self._defender = Defender(model, range_m, config.defense, seed)
        keeper = VerdictKeeper(config.state_file, lambda: defender.defense.verdicts())
        self._restore(keeper)

        drops, max_age_s = Drops(), getattr(defender.defense, "max_age_s", 0)
        self._intake = kind(Wiring(self, config, model, max_age_s, drops, self._on_frame))
        self._health = FusionHealth(config.ego_id, self._intake.fleet, drops)
        Diagnostics(self, config.ego_id, self._report_health, log=kind.is_live)
        self._service = FrameService(
            config, model, self._intake.clouds, lambda: kind.is_live and self._health.has_output()
        )
        self.create_service(DefendFrame, "~/defend_frame", self._defend_frame)
        self.create_service(GetTrust, "~/get_trust", self._get_trust)
        self.create_service(Trigger, "~/reset", self._reset)
        follow_settings(self, config, self._adopt)
        if config.autostart:
            self.start()

    def destroy_node(self) -> None:
        if self._keeper:
            self._keeper.save()
        super().destroy_node()

    def _checked(self, config: FusionConfig) -> FusionConfig:
        ego_id = checked_vehicle_id("ego_id", config.ego_id or self.get_namespace()[1:])
        for name in config.vehicles:
            checked_vehicle_id("vehicles", name)
        return replace(config, ego_id=ego_id)

    def _live_seed(self) -> int:
        if self._config.seed:
            self.get_logger().warning("any node can read `seed`; leave it at 0 for a secret one")
            return self._config.seed
        seed = secrets.randbits(63)
        # Not by the logger, which publishes on /rosout.
        print(f"the secret seed, for `prbi check --seed`: {seed}", file=sys.stderr, flush=True)
        return seed

    def _restore(self, keeper: VerdictKeeper) -> None:
        if keeper.was_empty:
            self.get_logger().warning("state_file was empty: starting without verdicts")
        if keeper.saved:
            self._defender.restart(keeper.saved)
            if not self._defender.defense.verdicts():
                self.get_logger().warning("this defense takes no verdicts from state_file")
                return  # and the file stays as it is, for one that does
            self.get_logger().info(f"restored the verdicts on {', '.join(keeper.saved)}")
        self._keeper = keeper

    def _adopt(self, config: FusionConfig) -> None:
        config = self._checked(config)
        self._intake.configure(config)
        for defender in (self._defender, self._service.defender):
            defender.retune(config.defense)
        self._config = self._service.config = config

    def _on_frame(self, frame: Collected, swept_s: float) -> None:
        config, started_s = self._config, time.monotonic()
        if frame.after_jump:
            self.get_logger().warning("time jumped: the past is forgotten, but not the verdicts")
            self._health.resets += 1
        defended = self._defender.defend(config.ego_id, frame)
        outcome, frame_id = defended.outcome, frame_name(config.output_frame) or config.map_frame
        detections, self._report = frame_messages(frame, defended, frame_id)
        self._detections.publish(detections)
        for publish in self._outputs:
            publish(detections)
        latency_ms, took_ms = ((time.monotonic() - s) * 1e3 for s in (swept_s, started_s))
        self._trust.publish(self._report)
        self._objects.publish(convert.objects_message(outcome, detections, defended.provenance))
        self._health.add(outcome, config.ego_id not in frame.features, latency_ms, took_ms)
        self._intake.fleet.note_useful(frame.features.keys() - outcome.excluded)
        if self._keeper:
            self._keeper.after_frame(outcome.excluded)

    def _report_health(self, period_s: float) -> Health:
        health = self._health.report(period_s, self.is_active)
        health.values = {**health.values, "refused_calls": self._service.refused}
        self._intake.report(health)
        if self._keeper and self._keeper.problem:
            health.warnings.append(self._keeper.problem)
        return health

    def _defend_frame(self, request: Any, response: Any) -> Any:
        if not self.is_active:
            response.message = "the node's lifecycle state is not active"
        elif self._service.answer(request, response).success:
            self._report = response.trust
        return response

    def _get_trust(self, request: Any, response: Any) -> Any:
        if self._report is not None:
            response.success, response.trust = True, self._report
        return response

    def _reset(self, request: Any, response: Any) -> Any:
        for defender in (self._defender, self._service.defender):
            defender.restart({})
        if self._keeper:
            self._keeper.save()
        self._report = None
        self._health.resets += 1
        response.success, response.message = True, "the reference and all evidence are forgotten"
        return response


def _warm_up(model: PerceptionModel, range_m: float) -> None:
    """A model's first call is slow, and no frame should have to wait for it."""
    nothing = np.empty((0, 3), np.float32)
    features = {"": model.encode(nothing, np.eye(4))}
    FeatureScene(model, features, "", range_m, ego_points=nothing).detect([frozenset(features)])


def main() -> int:
    """Run the node."""
    return run_node(FusionNode)


if __name__ == "__main__":
    sys.exit(main())
