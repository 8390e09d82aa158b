"""One vehicle's sweeps in a bag: its features, or its clouds with their poses."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.link.locator import Frames, Locator, Placement, is_body
from prbi_ros.link.messages import intensity_of, packet_of, points_of, usable_packet
from prbi_ros.link.track import Reach, TransformError
from prbi_ros.link.transforms import TransformTree, frame_name
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.timeline import Entry, Timeline
from prbi_ros.sources.base import Sweep
from prbi_ros.sources.findings import left_out, warn

_REACH = Reach(between_ns=600_000_000, beyond_ns=60_000_000)
"""A bag has the next pose too, so poses at 1 Hz will do, which they cannot on a vehicle."""


class FeatureFeed:
    """The packets that a vehicle sent under its own name."""

    def __init__(self, bag: Bag, topic: str, vehicle_id: str) -> None:
        self._vehicle_id = vehicle_id
        self._left_out: Counter[str] = Counter()
        self._map_frames: Counter[str] = Counter()
        self.model_id = ""
        """Of its first usable message."""
        self.timeline = Timeline(bag, topic, self._is_usable)
        self.map_frame = max(self._map_frames, key=self._map_frames.__getitem__, default="")
        self.route = f"{self.map_frame or 'no frame'} -> the LiDAR ({topic})"
        for reason, count in self._left_out.items():
            left_out(count, self.timeline.total, f"messages on {topic}", reason)

    def sweep(self, entry: Entry, clouds: bool) -> Sweep:
        """Read one packet."""
        packet = packet_of(self.timeline.message(entry))
        return Sweep(packet.map_from_lidar, packet=packet)

    def _is_usable(self, sent: Any) -> bool:
        if sent.vehicle_id != self._vehicle_id:
            self._left_out["they bear another vehicle's id"] += 1
        elif usable_packet(sent):
            self._map_frames[frame_name(sent.header.frame_id)[:64]] += 1
            self.model_id = self.model_id or sent.model_id
            return True
        elif sent.encoding:
            self._left_out["their pose is NaN, or has no unit quaternion"] += 1
        return False


class CloudFeed:
    """The clouds for which a pose is known."""

    def __init__(
        self,
        bag: Bag,
        topic: str,
        pose_topic: str,
        tree: TransformTree,
        frames: Frames,
        alone: bool,
    ) -> None:
        """Without a `pose_topic` the pose comes from tf. A vehicle that is `alone` needs none."""
        self.locator = Locator(tree, frames, _REACH, pose_topic or "a pose topic")
        self.pose_topic = pose_topic
        if pose_topic:
            self._read_poses(bag, pose_topic)
        self._frames: list[str] = []
        self.timeline = Timeline(bag, topic, lambda cloud: self._is_whole(bag, topic, cloud))
        self.cloud_frame = self._frames[0]
        self._stands = self._has_no_pose()
        if self._stands:
            self._stand_still(bag, topic, alone)
        self._placements: dict[int, Placement] = {}
        self._place_all(bag, topic)
        first = next(iter(self._placements.values()))
        self.map_frame, self.route = first.map_frame, first.route

    def sweep(self, entry: Entry, clouds: bool) -> Sweep:
        """Read one pose, and its cloud if asked."""
        placement = self._placements[entry.position]
        if not clouds:
            return Sweep(placement.pose)
        cloud = self.timeline.message(entry)
        points = placement.in_lidar(points_of(cloud))
        return Sweep(placement.pose, points, intensity=intensity_of(cloud))

    def _read_poses(self, bag: Bag, topic: str) -> None:
        refusals: Counter[str] = Counter()
        stamps = Timeline(bag, topic).entries
        for entry, message in zip(stamps, bag.messages(topic), strict=True):
            try:
                self.locator.add_pose(message, stamp_ns=entry.stamp_ns)
            except PrbiError as error:
                refusals[str(error)] += 1
        for reason, count in refusals.items():
            if not self.locator.poses.stamps_ns:
                raise PrbiError(f"no message on {topic} can be used: {reason}")
            left_out(count, len(stamps), f"messages on {topic}", reason)

    def _is_whole(self, bag: Bag, topic: str, cloud: Any) -> bool:
        try:
            points_of(cloud)  # a damaged cloud is named now, not in the middle of the run
        except PrbiError as error:
            raise PrbiError(f"{topic} in {bag.path}: {error}") from None
        self._frames.append(frame_name(cloud.header.frame_id))
        return True

    def _has_no_pose(self) -> bool:
        try:
            self.locator.sweep(self.cloud_frame, self.timeline.entries[0].stamp_ns)
        except TransformError as error:
            return error.cause == "unplaced"
        return False

    def _stand_still(self, bag: Bag, topic: str, alone: bool) -> None:
        """Take the root of the LiDAR's tree as the map, as for a LiDAR on a mast."""
        root = self.locator.tree.chain(self.cloud_frame)[-1]
        if alone:
            warn(
                f"{topic} has no pose in the bag; its LiDAR is taken to stand still. To "
                "collaborate it needs a pose topic, or tf from the map"
            )
        elif root == self.cloud_frame or is_body(root):
            raise PrbiError(
                f"{topic} in {bag.path} has no pose: no pose topic shares its namespace, and tf "
                f"does not place {root!r}. Name one in source.bag.poses, as VEHICLE=TOPIC"
            )
        self.locator.frames = replace(self.locator.frames, map_frame=root, body_frame=root)

    def _place(self, frame: str, stamp_ns: int) -> Placement:
        if self._stands and frame == self.locator.frames.map_frame:
            return Placement(frame, np.eye(4), f"{frame or 'the LiDAR'}, standing still")
        return self.locator.sweep(frame, stamp_ns)

    def _place_all(self, bag: Bag, topic: str) -> None:
        unplaced: Counter[str] = Counter()
        reasons: dict[str, str] = {}
        for entry in self.timeline.entries:
            try:
                placement = self._place(self._frames[entry.position], entry.stamp_ns)
            except TransformError as error:
                unplaced[error.cause] += 1
                reasons.setdefault(error.cause, str(error))
            else:
                self._placements[entry.position] = placement
        if not self._placements:
            reason = reasons[unplaced.most_common(1)[0][0]]
            raise PrbiError(f"no cloud on {topic} in {bag.path} can be placed: {reason}")
        total = len(self.timeline.entries)
        for cause, count in unplaced.items():
            left_out(count, total, f"clouds on {topic}", reasons[cause])
        # One doubt comes back with other numbers in each sweep.
        doubts = {d[:25]: d for p in self._placements.values() for d in p.doubts}
        for doubt in doubts.values():
            warn(f"{topic}: {doubt}")
        self.timeline.keep(self._placements)
