"""One vehicle's sweeps in a bag: its features, or its clouds with their poses."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.messages import packet_of, points_of, pose_in, stamp_of, usable_packet
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.timeline import Entry, Timeline
from prbi_ros.sources.bag.transforms import Track, TransformTree, frame_name
from prbi_ros.sources.base import Sweep

Locate = Callable[[int], "Array | None"]
_log = logging.getLogger(__name__)


class FeatureFeed:
    """The packets that a vehicle sent under its own name."""

    def __init__(self, bag: Bag, topic: str, vehicle_id: str) -> None:
        self.timeline = Timeline(
            bag, topic, lambda sent: sent.vehicle_id == vehicle_id and bool(usable_packet(sent))
        )

    def sweep(self, entry: Entry, clouds: bool) -> Sweep:
        """Read one packet."""
        packet = packet_of(self.timeline.message(entry))
        return Sweep(packet.map_from_lidar, packet=packet)


class CloudFeed:
    """The clouds for which a pose is known."""

    def __init__(
        self, bag: Bag, topic: str, pose_topic: str, tree: TransformTree, alone: bool
    ) -> None:
        """Without a `pose_topic` the pose comes from tf. A vehicle that is `alone` needs none."""
        lidar = frame_name(next(bag.messages(topic)).header.frame_id)
        if pose_topic:
            self.map_frame, self._locate = _by_topic(bag, pose_topic, lidar, tree)
        elif tree.root(lidar) != tree.root(lidar, static=True) or (
            not alone and tree.root(lidar) != lidar
        ):
            self.map_frame = tree.root(lidar)
            self._locate = lambda stamp_ns: tree.root_from(lidar, stamp_ns)
        elif alone:
            _log.warning("%s has no pose in the bag; its LiDAR is taken to stand still", topic)
            self.map_frame, self._locate = lidar, lambda _: np.eye(4)
        else:
            raise PrbiError(
                f"{topic} in {bag.path} has no pose: no pose topic shares its namespace, and tf "
                f"does not place {lidar!r}. Name one in source.bag.poses, as VEHICLE=TOPIC"
            )
        unplaced = 0

        def is_placed(cloud: Any) -> bool:
            nonlocal unplaced
            try:
                points_of(cloud)  # a damaged cloud is named now, not in the middle of the run
            except PrbiError as error:
                raise PrbiError(f"{topic} in {bag.path}: {error}") from None
            placed = self._locate(stamp_of(cloud)) is not None
            unplaced += not placed
            return placed

        self.timeline = Timeline(bag, topic, is_placed)
        if not self.timeline.entries:
            raise PrbiError(
                f"no cloud on {topic} has a pose on {pose_topic or '/tf'} near its stamp; "
                "the two may be on different clocks"
            )
        if unplaced:
            _log.warning(
                "%d clouds on %s have no pose near them, and are left out", unplaced, topic
            )

    def sweep(self, entry: Entry, clouds: bool) -> Sweep:
        """Read one pose, and its cloud if asked."""
        map_from_lidar = self._locate(entry.stamp_ns)
        assert map_from_lidar is not None
        if not clouds:
            return Sweep(map_from_lidar)
        return Sweep(map_from_lidar, points_of(self.timeline.message(entry)))


def _by_topic(bag: Bag, topic: str, lidar: str, tree: TransformTree) -> tuple[str, Locate]:
    """Return the map frame, and the LiDAR's pose in it by stamp."""
    first = next(bag.messages(topic))
    track = Track(first.header.frame_id)
    for message in bag.messages(topic):
        pose = pose_in(message)
        track.add(stamp_of(message), pose.position, pose.orientation)
    fixed_to = tree.root(lidar, static=True)
    body = frame_name(getattr(first, "child_frame_id", "")) or fixed_to
    mounting = tree.mounting(body, lidar)
    if mounting is None:
        _log.warning("/tf_static does not join %r to %r; %s is taken as both", body, lidar, topic)
    body_from_lidar = np.eye(4) if mounting is None else mounting

    def locate(stamp_ns: int) -> Array | None:
        parent_from_body = track.at(stamp_ns)
        map_from_parent = tree.root_from(track.parent, stamp_ns)  # such as map to odom
        if parent_from_body is None or map_from_parent is None:
            return None
        return np.asarray(map_from_parent @ parent_from_body @ body_from_lidar)

    return tree.root(track.parent), locate
