"""A defense over a stream of frames, for the fusion node and for whoever repeats its work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from prbi_ros.defense.base import Frame, Mode, Outcome
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import defense_version, make_defense, settings_group
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, invert
from prbi_ros.link.arrivals import Collected
from prbi_ros.link.messages import Provenance
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.scene import FeatureScene

MOVING_M_PER_S = 0.5
"""Below this, a velocity's direction is mostly noise."""


@dataclass(frozen=True, eq=False)
class Defended:
    """One frame's answer. Its boxes and the ego's pose are in the frame of the output."""

    frame: Frame
    outcome: Outcome
    provenance: Provenance


class Defender:
    """Keeps the verdicts over jumps and new settings, and notes whatever a replay must repeat."""

    def __init__(
        self, model: PerceptionModel, range_m: float, config: DefenseConfig, seed: int
    ) -> None:
        self._model, self._range_m, self._seed = model, range_m, seed
        self.defense = make_defense(config, seed)
        self.version = defense_version(self.defense)
        self._settings = self._own_settings(config)
        self._frames = 0
        self._restored: dict[str, float] = {}

    def restart(self, verdicts: Mapping[str, float]) -> None:
        """Forget the past, but for these verdicts."""
        self._frames, self._restored = 0, dict(verdicts)
        self.defense.reset()
        if self._restored:
            self.defense.restore(dict(verdicts))

    def retune(self, config: DefenseConfig) -> None:
        """Adopt new settings. A defense that cannot do so is made anew, and keeps its verdicts."""
        if (settings := self._own_settings(config)) == self._settings:
            return
        if not self.defense.retune(config):
            verdicts = self.defense.verdicts()
            self.defense = make_defense(config, self._seed)
            self.restart(verdicts)
        self._settings = settings

    def defend(self, ego_id: str, collected: Collected) -> Defended:
        """Run the defense on one frame."""
        if collected.after_jump:
            self.restart(self.defense.verdicts())
        features, pose, points = collected.features, collected.map_from_ego, collected.ego_points
        scene = FeatureScene(self._model, features, ego_id, self._range_m, pose, points)
        frame = scene.frame(collected.stamp_ns / 1e9)
        outcome = self.defense.run(frame)
        if ego_id not in features and outcome.mode is Mode.VERIFIED:
            # What made its encoder refuse the sweep, a wrong pose say, may spoil this frame too.
            outcome = replace(outcome, mode=Mode.DEGRADED)
        provenance = Provenance(self.version, self._settings, self._frames, self._restored)
        self._frames, self._restored = self._frames + 1, {}
        if (output_from_map := collected.output_from_map) is not None:
            frame = replace(frame, map_from_ego=output_from_map @ frame.map_from_ego)
            provenance = replace(provenance, map_from_output=invert(output_from_map))
        boxes, rejected = (_shown(b, output_from_map) for b in (outcome.boxes, outcome.rejected))
        return Defended(frame, replace(outcome, boxes=boxes, rejected=rejected), provenance)

    @staticmethod
    def _own_settings(config: DefenseConfig) -> dict[str, object]:
        """Return the name and the settings that this defense reads. A user's may read any."""
        start = ("name", f"{group}.") if (group := settings_group(config.name)) else ""
        return {f"defense.{key}": v for key, v in config.flat().items() if key.startswith(start)}


def _shown(boxes: Boxes, output_from_map: Array | None) -> Boxes:
    return facing_forwards(boxes if output_from_map is None else boxes.transformed(output_from_map))


def facing_forwards(boxes: Boxes) -> Boxes:
    """Turn round the boxes that move tail first. A detector finds the long axis, not the front."""
    yaws, (vx, vy) = boxes.values[:, 6], boxes.velocities.T
    backwards = (np.hypot(vx, vy) >= MOVING_M_PER_S) & (vx * np.cos(yaws) + vy * np.sin(yaws) < 0)
    values = boxes.values.copy()
    values[backwards, 6] = yaws[backwards] % (2 * np.pi) - np.pi
    return replace(boxes, values=values)
