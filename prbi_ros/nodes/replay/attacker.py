"""A test node between the encoders and the radio, where the compromised vehicles lie as one."""

from __future__ import annotations

from rclpy.node import Node

from prbi_ros.attacks.attacker import Attacker
from prbi_ros.errors import PrbiError
from prbi_ros.graph.config import GraphConfig
from prbi_ros.link import topics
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
        if config.faults.any:
            raise PrbiError("faults are applied only by `prbi evaluate`")
        self._plan = plan = config.plan
        model = load_model(config.model)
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
        if model.needs_ego_points:
            inputs.expect_clouds(plan, topics.honest_features, only=plan.ego_id)

    def _on_frame(self, index: int, messages: Messages) -> None:
        honest = packets_in(messages, self._plan, topics.honest_features)
        sent = self._attacker.perturb(index, honest, cloud_in(messages, self._plan.ego_id))
        for vehicle_id, output in self._outputs.items():
            if sent.get(vehicle_id) is honest.get(vehicle_id):
                output.publish(messages[topics.honest_features(vehicle_id)])
            else:
                output.publish(convert.feature_message(sent[vehicle_id]))


def main() -> int:
    """Run the node."""
    return run_node(AttackerNode)
