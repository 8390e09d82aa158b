"""The node on the ego: every vehicle's features in, defended detections and a trust report out."""

from __future__ import annotations

import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node
from std_srvs.srv import Trigger

from prbi_ros.defense.base import Defense, Outcome
from prbi_ros.defense.registry import make_defense
from prbi_ros.errors import PrbiError
from prbi_ros.link.admission import Drops
from prbi_ros.link.collection import Arrival, Collected, DeadlineCollector, LockstepCollector
from prbi_ros.link.config import FusionConfig
from prbi_ros.link.submission import submitted_frame
from prbi_ros.link.topics import checked_vehicle_id
from prbi_ros.msg import BevFeature, DetectionArray, ObjectReport, TrustReport
from prbi_ros.nodes import convert, qos
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.running import run_node
from prbi_ros.nodes.vehicle.diagnostics import Diagnostics, Health
from prbi_ros.nodes.vehicle.ego_clouds import EgoClouds
from prbi_ros.nodes.vehicle.ego_pose import EgoPose
from prbi_ros.nodes.vehicle.fleet import Fleet
from prbi_ros.nodes.vehicle.fusion_health import FusionHealth
from prbi_ros.nodes.vehicle.outputs import further_outputs
from prbi_ros.perception.loading import load_model
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.srv import DefendFrame, GetTrust


class FusionNode(Node):
    """It is never told who attacks, and reads the ego's features like anyone's."""

    def __init__(self, **options: Any) -> None:
        super().__init__("fusion", **options)
        config = declare_settings(self, FusionConfig())
        ego_id = checked_vehicle_id("ego_id", config.ego_id or self.get_namespace()[1:])
        vehicles = [checked_vehicle_id("vehicles", name) for name in config.vehicles]
        config = self._config = replace(config, ego_id=ego_id)

        profile = qos.LOCKSTEP if config.lockstep else qos.RELIABLE
        self._outputs = further_outputs(self, config.outputs, profile)
        self._model = load_model(config.model)
        _warm_up(self._model, config.model.range_m)
        self._detections = self.create_publisher(DetectionArray, "~/output/detections", profile)
        self._trust = self.create_publisher(TrustReport, "~/output/trust", profile)
        self._objects = self.create_publisher(ObjectReport, "~/output/object_report", profile)
        self._defense = make_defense(config.defense, config.seed)
        self._service_defense = make_defense(config.defense, config.seed)
        self._submitted_ns = 0
        self._report: TrustReport | None = None

        self._drops = Drops()
        self._collector: LockstepCollector | DeadlineCollector
        if config.lockstep:
            self._collector = LockstepCollector(ego_id, vehicles)
        else:
            self._collector = DeadlineCollector(ego_id, vehicles, config.timing, self._drops.add)
            self._timer = self.create_timer(0.1, lambda: self._publish_due(time.monotonic()))
        self._ego_clouds: EgoClouds | None = None
        if self._model.needs_ego_points:
            self._ego_clouds = EgoClouds(self, config.lockstep, self._on_ego_complete)
        self._ego_pose = EgoPose(self, config, lambda: self._publish_due(time.monotonic()))
        fleet = Fleet(self, config, self._model.spec, self._drops, self._on_arrival)
        self._health = FusionHealth(ego_id, fleet, self._drops)
        Diagnostics(self, ego_id, self._report_health, log=not config.lockstep)

        self.create_service(DefendFrame, "~/defend_frame", self._defend_frame)
        self.create_service(GetTrust, "~/get_trust", self._get_trust)
        self.create_service(Trigger, "~/reset", self._reset)

    def _on_arrival(self, arrival: Arrival, arrived_s: float) -> None:
        if self._ego_clouds and arrival.vehicle_id == self._config.ego_id and arrival.features:
            self._ego_clouds.hold(arrival)
        else:
            self._collector.add(arrival)
        self._publish_due(arrived_s)

    def _on_ego_complete(self, arrival: Arrival) -> None:
        self._collector.add(replace(arrival, arrived_ns=self.get_clock().now().nanoseconds))
        self._publish_due(time.monotonic())

    def _publish_due(self, since_s: float) -> None:
        ego_id = self._config.ego_id
        for frame in self._ego_pose.placed(self._collector.due(self.get_clock().now().nanoseconds)):
            if frame.after_jump:
                self.get_logger().warning("time jumped: the reference and the evidence start anew")
                self._defense.reset()
                self._health.resets += 1
            if not self._config.lockstep:
                frame.drop_distant(self._config.limits.max_distance_m, self._drops.add)
            outcome, detections, report = self._defend(self._defense, ego_id, frame)
            self._detections.publish(detections)
            for publish in self._outputs:
                publish(detections)
            latency_ms = (time.monotonic() - since_s) * 1e3
            self._trust.publish(report)
            self._objects.publish(convert.objects_message(outcome, detections))
            self._health.add(outcome, ego_id not in frame.features, latency_ms)
        if isinstance(self._collector, DeadlineCollector):
            # Set for the next deadline, because a fast timer would cost rclpy a tenth of a core.
            now_ns = self.get_clock().now().nanoseconds
            self._timer.timer_period_ns = self._collector.wait_ns(now_ns)
            self._timer.reset()

    def _defend(
        self, defense: Defense, ego_id: str, collected: Collected
    ) -> tuple[Outcome, DetectionArray, TrustReport]:
        points = self._ego_clouds.points(collected.stamp_ns) if self._ego_clouds else None
        range_m = self._config.model.range_m
        scene = FeatureScene(
            self._model, collected.features, ego_id, range_m, collected.map_from_ego, points
        )
        frame = scene.frame(collected.stamp_ns / 1e9)
        outcome = defense.run(frame)
        header = convert.header(collected.stamp_ns, self._config.map_frame)
        stamps_ns = {v: arrival.stamp_ns for v, arrival in collected.arrivals.items()}
        detections, report = convert.outcome_messages(frame, outcome, header, stamps_ns)
        self._report = report
        return outcome, detections, report

    def _report_health(self, period_s: float) -> Health:
        health = self._health.report(period_s)
        placed_by = "localisation" if self._ego_pose.in_use else "features"
        health.values = {**health.values, "ego_pose": placed_by}
        if not self._config.lockstep and self.get_clock().now().nanoseconds == 0:
            health.warnings.append("use_sim_time is set, but nothing has come on /clock")
        if self._ego_clouds and (silence := self._ego_clouds.input.silence()):
            health.errors.append(f"this model needs the ego's cloud, and there is {silence}")
        return health

    def _defend_frame(self, request: Any, response: Any) -> Any:
        ego_id = request.ego_id or self._config.ego_id
        problems: list[str] = []
        try:
            frame = self._submitted(ego_id, request.features, problems)
        except PrbiError as error:
            response.message = "; ".join([str(error), *problems])
            return response
        if frame.stamp_ns < self._submitted_ns:
            self._service_defense.reset()
        self._submitted_ns = frame.stamp_ns
        _, response.detections, response.trust = self._defend(self._service_defense, ego_id, frame)
        response.success, response.message = True, "; ".join(problems)
        return response

    def _submitted(self, ego_id: str, messages: list[BevFeature], problems: list[str]) -> Collected:
        frame = submitted_frame(ego_id, messages, self._model.spec, self._config, problems)
        clouds = self._ego_clouds
        if clouds and ego_id in frame.features and frame.stamp_ns not in clouds:
            raise PrbiError(f"this model needs the ego's cloud on {clouds.input.topic} first")
        return frame

    def _get_trust(self, request: Any, response: Any) -> Any:
        if self._report is not None:
            response.success, response.trust = True, self._report
        return response

    def _reset(self, request: Any, response: Any) -> Any:
        self._defense.reset()
        self._service_defense.reset()
        self._report = None
        self._health.resets += 1
        response.success, response.message = True, "the reference and all evidence are forgotten"
        return response


def _warm_up(model: PerceptionModel, range_m: float) -> None:
    """Torch's first call is slow, and no frame should have to wait for it."""
    nothing = np.empty((0, 3), np.float32)
    features = {"": model.encode(nothing, np.eye(4))}
    FeatureScene(model, features, "", range_m, ego_points=nothing).detect([frozenset(features)])


def main() -> int:
    """Run the node."""
    return run_node(FusionNode)


if __name__ == "__main__":
    sys.exit(main())
