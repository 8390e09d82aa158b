"""A test node between the encoders and the radio, where peers go wrong and attackers lie."""

from __future__ import annotations

from functools import partial

from rclpy.node import Node

from prbi_ros.attacks.attacker import Attacker
from prbi_ros.evaluation.faults import Faults, misplaced
from prbi_ros.graph.config import GraphConfig
from prbi_ros.link import topics
from prbi_ros.link.messages import stamp_of
from prbi_ros.msg import BevFeature
from prbi_ros.nodes import convert
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.nodes.replay.lockstep import Lockstep, Messages, cloud_in, packets_in
from prbi_ros.nodes.running import run_node
from prbi_ros.perception.loading import load_model


class AttackerNode(Node):
    """Every vehicle's features pass through it, so their timing gives no attacker away."""

    def __init__(self) -> None:
        super().__init__("attacker")
        config = declare_settings(self, GraphConfig())
        self._plan = plan = config.plan
        self._model = model = load_model(config.model)
        self._faults = Faults(
            config.faults, plan.vehicles, plan.attackers, plan.frames, config.seed
        )
        self._attacker = Attacker(
            model,
            config.attack,
            plan.attackers,
            plan.ego_id,
            config.model.range_m,
            config.seed,
            config.defense,
        )
        self._outputs = {
            v: self.create_publisher(BevFeature, topics.features_topic(v), LOCKSTEP)
            for v in plan.vehicles
        }
        inputs = Lockstep(self, self._on_frame)
        inputs.expect_features(plan, topics.honest_features)
        if config.attack.edits_clouds or config.faults.pose_error or config.faults.jump_m:
            inputs.expect_clouds(plan, topics.honest_features)
        elif model.needs_ego_points:
            inputs.expect_clouds(plan, topics.honest_features, only=plan.ego_id)

    def _on_frame(self, index: int, messages: Messages) -> None:
        honest = packets_in(messages, self._plan, topics.honest_features)
        ego_id = self._plan.ego_id
        cloud = partial(cloud_in, messages, intensity=self._model.needs_intensity)
        stamp_ns = stamp_of(messages[topics.honest_features(ego_id)])
        wrong = {
            v: misplaced(self._model, honest[v], cloud(v), error)
            for v, error in self._faults.pose_errors(index, stamp_ns).items()
            if v in honest
        }
        arrived, their_cloud = self._faults.delivered(stamp_ns, honest | wrong, cloud)
        ego_points = cloud_in(messages, ego_id) if self._model.needs_ego_points else None
        sent = self._attacker.perturb(index, arrived, ego_points, their_cloud)
        for vehicle_id, output in self._outputs.items():
            if sent.get(vehicle_id) is honest.get(vehicle_id):
                output.publish(messages[topics.honest_features(vehicle_id)])
            else:
                packet = sent.get(vehicle_id) or convert.no_sweep(vehicle_id, stamp_ns)
                output.publish(convert.feature_message(packet))


def main() -> int:
    """Run the node."""
    return run_node(AttackerNode)
