"""Scores the fusion node's output against the labels and the true attackers."""

from __future__ import annotations

import json
import logging
from collections.abc import Callable
from pathlib import Path

from rclpy.node import Node

from prbi_ros.attacks.config import ADAPTIVE, ONE_OBJECT
from prbi_ros.defense.base import Frame
from prbi_ros.defense.registry import make_defense
from prbi_ros.evaluation.recorded import check_model_fits
from prbi_ros.evaluation.scorer import Scorer
from prbi_ros.evaluation.views import all_labels
from prbi_ros.files import write_atomically
from prbi_ros.graph.config import CONFIG_FILE, SUMMARY_FILE, GraphConfig
from prbi_ros.link import topics
from prbi_ros.link.messages import boxes_of, outcome_of, pose_of, stamp_of, with_objects
from prbi_ros.msg import DetectionArray, ObjectReport, TrustReport
from prbi_ros.nodes import convert
from prbi_ros.nodes.params import declare_settings
from prbi_ros.nodes.qos import LOCKSTEP
from prbi_ros.nodes.replay.lockstep import Lockstep, Messages, cloud_in, packets_in
from prbi_ros.nodes.running import run_node
from prbi_ros.perception.loading import load_model
from prbi_ros.perception.scene import FeatureScene
from prbi_ros.settings.text import settings_yaml
from prbi_ros.sources.open import BUILTIN, open_source


class ScorerNode(Node):
    """Decodes the undefended and the clean frame itself, at no cost to the fusion node."""

    def __init__(self) -> None:
        super().__init__("scorer")
        self._config = config = declare_settings(self, GraphConfig())
        plan = config.plan
        self._model = load_model(config.model)
        is_tracked = make_defense(config.defense).is_tracked
        self._scorer = Scorer(plan.attackers, plan.attack_start, is_tracked)
        self._recording = None
        if plan.labelled and config.source.path != BUILTIN:
            # The labels' topic has only a recording's cars, and does not say where labels exist.
            logging.disable(logging.WARNING)  # whoever planned the run has shown these warnings
            self._recording = open_source(config.source, config.seed)
            logging.disable(logging.NOTSET)
        self._labels = self.create_publisher(DetectionArray, topics.SCORED_LABELS, LOCKSTEP)
        self._undefended = self.create_publisher(DetectionArray, topics.UNDEFENDED, LOCKSTEP)
        inputs = Lockstep(self, self._on_frame)
        inputs.expect_features(plan, topics.honest_features)
        inputs.expect_features(plan, topics.features_topic)
        inputs.expect(DetectionArray, topics.detections(plan.ego_id))
        inputs.expect(TrustReport, topics.trust(plan.ego_id))
        inputs.expect(ObjectReport, topics.objects(plan.ego_id))
        if plan.labelled:
            inputs.expect(DetectionArray, topics.LABELS)
        if self._model.needs_ego_points:
            inputs.expect_clouds(plan, topics.honest_features, only=plan.ego_id)

    def _on_frame(self, index: int, messages: Messages) -> None:
        plan = self._config.plan
        if index == 0:
            first = packets_in(messages, plan, topics.honest_features)
            recorded = [packet for v, packet in first.items() if v not in plan.encoded]
            check_model_fits(self._model, recorded, plan.ego_id)
        defended = messages[topics.detections(plan.ego_id)]
        outcome = outcome_of(defended, messages[topics.trust(plan.ego_id)])
        labels, labelled = boxes_of(messages[topics.LABELS]) if plan.labelled else None, None
        if self._recording is not None:
            recorded_frame = self._recording.frame(index, clouds=False)
            labels, labelled = all_labels(recorded_frame), recorded_frame.labelled
        scored = self._scorer.add(
            index,
            labels,
            self._frame(messages, topics.honest_features),
            self._frame(messages, topics.features_topic),
            with_objects(outcome, messages[topics.objects(plan.ego_id)]),
            labelled=labelled,
        )
        if index + 1 == plan.frames:  # before the frame goes on, since the run ends with it
            out, summary = Path(self._config.out), self._scorer.summary()
            if plan.attackers and self._config.attack.name in (*ONE_OBJECT, *ADAPTIVE):
                # Only the attacker knows its lies.
                summary |= dict.fromkeys(("harm", "harm_tracked", "harm_witnessed"))
            write_atomically(out / SUMMARY_FILE, json.dumps(summary, indent=2) + "\n")
            write_atomically(out / CONFIG_FILE, settings_yaml(self._config.run()))
        if scored.labels is not None:
            self._labels.publish(convert.detections_message(scored.labels, defended.header))
        self._undefended.publish(convert.detections_message(scored.attacked, defended.header))

    def _frame(self, messages: Messages, topic_of: Callable[[str], str]) -> Frame:
        plan = self._config.plan
        ego = messages[topics.honest_features(plan.ego_id)]  # its pose is the localised one
        scene = FeatureScene.received(
            self._model,
            packets_in(messages, plan, topic_of),
            plan.ego_id,
            self._config.model.range_m,
            pose_of(ego.pose),
            cloud_in(messages, plan.ego_id),
        )
        return scene.frame(stamp_of(ego) / 1e9)


def main() -> int:
    """Run the node."""
    return run_node(ScorerNode)
