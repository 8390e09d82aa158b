"""One frame's features at the ego, ready to be fused in any grouping."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from prbi_ros.defense.base import Detect, Frame, Group, Repair, Vehicle
from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.perception.footing import road_heights
from prbi_ros.perception.model import Aligned, PerceptionModel
from prbi_ros.perception.packet import FeatureMap, FeaturePacket
from prbi_ros.perception.road_users.drawings import draws_its_list
from prbi_ros.perception.road_users.votes import without_doubts
from prbi_ros.perception.warp import warped

if TYPE_CHECKING:
    from torch import Tensor


class FeatureScene:
    """Aligns each sender at most once, and only when a group asks for it.

    The fusion node and the offline evaluation both call `defense.run(scene.frame(time_s))`.
    """

    def __init__(
        self,
        model: PerceptionModel,
        features: Mapping[str, FeatureMap],
        ego_id: str,
        range_m: float,
        map_from_ego: Array | None = None,
        ego_points: Array | None = None,
    ) -> None:
        """`map_from_ego` is the ego's localised pose. Without it, the ego's features give one.

        They also do for a model that reads the ego's cloud, which needs the LiDAR's own frame.
        """
        if ego_id in features and (map_from_ego is None or model.needs_ego_points):
            map_from_ego = features[ego_id].map_from_lidar
        if map_from_ego is None:
            raise PrbiError(f"the ego {ego_id!r} has no usable features, and no pose is given")
        self.model = model
        self.features = dict(sorted(features.items()))
        self.ego_id = ego_id
        self.range_m = range_m
        self.view = model.view(map_from_ego, range_m, ego_points)
        self._aligned: dict[str, Aligned] = {}

    @classmethod
    def received(
        cls,
        model: PerceptionModel,
        packets: Mapping[str, FeaturePacket],
        ego_id: str,
        range_m: float,
        map_from_ego: Array | None = None,
        ego_points: Array | None = None,
    ) -> FeatureScene:
        """Unpack a frame's packets. Those that the fusion node would drop are left out."""
        features = {}
        for vehicle_id, packet in packets.items():
            with suppress(PacketError):
                features[vehicle_id] = model.unpacked(packet)
        return cls(model, features, ego_id, range_m, map_from_ego, ego_points)

    def frame(self, time_s: float) -> Frame:
        """Return what a defense may know of this scene."""
        vehicles = {v: self._claims(features, time_s) for v, features in self.features.items()}
        return Frame(
            time_s,
            self.ego_id,
            self.view.map_from_ego,
            self.range_m,
            vehicles,
            self.detect,
            self._repaired,
            self._draws_list if self.model.spec.draws_lists else None,
        )

    def detect(self, groups: Sequence[Group]) -> list[Boxes]:
        """Fuse and decode the groups in one batch."""
        members = [sorted(group) for group in groups if group]
        if not members:
            return [Boxes.of() for _ in groups]
        with self.model.array_backend.inference():
            senders = [[self.features[v] for v in group] for group in members]
            if (fused := self.model.fuse_unaligned(senders, self.view)) is None:
                fused = self.model.fuse([[self.aligned(v) for v in group] for group in members])
            found = self.model.boxes(self.model.decode(fused, self.view), self.view)
        placed = map(self._placed, found, members)
        return [next(placed) if group else Boxes.of() for group in groups]

    def replaced(self, features: Mapping[str, FeatureMap]) -> FeatureScene:
        """Return the same view with some senders' features changed."""
        scene = copy.copy(self)
        scene.features = {v: features.get(v, old) for v, old in self.features.items()}
        scene._aligned = {v: kept for v, kept in self._aligned.items() if v not in features}
        return scene

    def witnesses(self, xy: Array, without: Collection[str] = ()) -> Array:
        """Count the senders that cover each map point (..., 2)."""
        covering = [f.coverage.covers(xy) for v, f in self.features.items() if v not in without]
        return sum(covering, np.zeros(xy.shape[:-1], int))

    def aligned(self, vehicle_id: str) -> Aligned:
        """Return a sender's features on the ego's grid."""
        if vehicle_id not in self._aligned:
            values = self.model.array_backend.put(self.features[vehicle_id].values, self.model)
            self._aligned[vehicle_id] = self.aligned_as(vehicle_id, values)
        return self._aligned[vehicle_id]

    def aligned_as(self, vehicle_id: str, values: Tensor) -> Aligned:
        """Align other values as if this sender had sent them."""
        moved, mask = self.model.align(values, self.features[vehicle_id], self.view)
        return Aligned(moved, mask, vehicle_id == self.ego_id)

    def _repaired(self, repairs: Mapping[str, Repair]) -> Detect:
        moved = {v: warped(self.features[v], repair, self.model) for v, repair in repairs.items()}
        return self.replaced(moved).detect

    def _draws_list(self, vehicle_id: str) -> bool:
        return draws_its_list(self.features[vehicle_id])

    def _placed(self, boxes: Boxes, members: Sequence[str]) -> Boxes:
        """Crop to the ego's range, and stand each box on the road of a member near it.

        That is the ego where it covers the box, or else the nearest. So no one sender sets
        every height. Where the features hold no heights, the members' lists give them.
        """
        boxes = boxes.around_ego(self.view.map_from_ego, self.range_m)
        senders = [self.features[v] for v in members]
        if self.model.spec.draws_lists:
            boxes.values[:, 2] += road_heights(boxes, senders, self.features.get(self.ego_id))
            return boxes
        heights = np.array([sender.ground_z for sender in senders])
        origins = np.array([complex(*sender.map_from_lidar[:2, 3]) for sender in senders])
        away_m = np.abs(boxes.centres()[:, None] - origins)
        if self.ego_id in members:
            away_m[
                self.features[self.ego_id].coverage.covers(boxes.xy), members.index(self.ego_id)
            ] = 0
        boxes.values[:, 2] += heights[away_m.argmin(axis=1)]
        return boxes

    def _claims(self, features: FeatureMap, time_s: float) -> Vehicle:
        boxes, coverage = features.listed, features.coverage
        if boxes is not None:
            map_from_grid = coverage.grid.map_from_grid()
            map_from_grid[2, 3] = features.ground_z
            boxes = boxes.transformed(map_from_grid)
        if self.model.spec.draws_lists:
            coverage = replace(coverage, mask=without_doubts(coverage.mask, features))
        age_s = 0.0 if features.stamp_s is None else time_s - features.stamp_s
        pose, classes = features.map_from_lidar, features.classes
        is_strict = self.model.covers_strictly and classes is None  # a witness runs another model
        return Vehicle(pose, coverage, age_s, boxes, classes, features.shows_list, is_strict)
