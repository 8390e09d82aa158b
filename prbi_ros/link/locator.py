"""Where a vehicle and its LiDAR were, from tf, a pose topic and the settings."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from prbi_ros.geometry.poses import Array, invert, transform_points
from prbi_ros.link.messages import pose_in, pose_of, stamp_of
from prbi_ros.link.topics import MAP_FRAME
from prbi_ros.link.track import Reach, Track, TransformError
from prbi_ros.link.transforms import TransformTree, base_name, frame_name, is_odometry, sample_of

BODY_NAMES = ("base_link", "base_footprint", "body")
_WORLD_NAMES = (MAP_FRAME, "world", "earth", "utm")
_LIDAR_NAME = re.compile("lidar|velodyne|livox|hesai|pandar|ouster|os_sensor", re.IGNORECASE)
_SAME_MOUNTING = 0.05, 0.5
_SAME_POSE = 0.5, 2.0
"""In metres and degrees. Two sources of one pose differ a little by their rates alone."""


@dataclass(frozen=True)
class Frames:
    """What the user has said of a vehicle's frames. What is empty is found."""

    vehicle_id: str = ""
    map_frame: str = ""
    body_frame: str = ""
    lidar_frame: str = ""
    body_from_lidar: Array | None = None
    topmost: bool = False
    """Whether the map is the root of the tree, even where a frame below that is called `map`."""


@dataclass(frozen=True, eq=False)
class Placement:
    """A pose in the map, and how it was found."""

    map_frame: str
    pose: Array
    route: str
    """The frames and sources that gave it, for people."""
    doubts: tuple[str, ...] = ()
    lidar_from_cloud: Array | None = None
    """None when the cloud is in the LiDAR's frame."""
    is_mounted: bool = True
    """False when nothing says where the LiDAR is on the body."""

    def in_lidar(self, points: Array) -> Array:
        """Return a cloud's points in the frame whose pose this is."""
        if self.lidar_from_cloud is None:
            return points
        with np.errstate(invalid="ignore", over="ignore"):
            return transform_points(self.lidar_from_cloud, points).astype(np.float32)


class Locator:
    """One vehicle's localisation. Each answer is a `Placement`, or a `TransformError`."""

    def __init__(
        self,
        tree: TransformTree,
        frames: Frames,
        reach: Reach,
        topic: str = "the pose topic",
        kept_ns: int | None = None,
    ) -> None:
        self.tree, self.frames, self._reach = tree, frames, reach
        self.poses = Track(topic, kept_ns=kept_ns)
        self._child = ""
        self._conflict = ""

    def add_pose(self, message: Any, stamp_ns: int | None = None) -> None:
        """Take a message of any of the types `POSES`, at its own stamp unless one is given."""
        pose = pose_in(message)
        pose_of(pose)  # refuses what is no pose
        sample = sample_of(message.header.frame_id, pose.position, pose.orientation)
        child = frame_name(getattr(message, "child_frame_id", ""))
        self._child = "" if child == sample.parent else child
        self.poses.add(stamp_of(message) if stamp_ns is None else stamp_ns, sample)

    def sources(self, cloud_frame: str = "") -> list[Track]:
        """Return what gives the vehicle's motion: the pose topic, then tf's lowest moving edge."""
        tracks = [self.poses] if self.poses.stamps_ns else []
        with suppress(TransformError):
            body = self._body_frame("" if self._is_fixed(cloud_frame) else cloud_frame)
            if track := self.tree.track(self.tree.chain(body, static=True)[-1]):
                tracks.append(track)
        return tracks

    def newest_ns(self) -> int | None:
        """Return the stamp of the latest pose. Not of map -> odom, which is often post-dated."""
        if self.poses.stamps_ns:
            return self.poses.stamps_ns[-1]
        return next((track.stamps_ns[-1] for track in self.sources()), None)

    def body(self, stamp_ns: int) -> Placement:
        """Place the vehicle itself: the frame that the pose topic describes, or `base_link`."""
        return self._placed(self._body_frame(""), stamp_ns)

    def sweep(self, cloud_frame: str, stamp_ns: int) -> Placement:
        """Place the LiDAR that took a cloud, whichever frame the cloud is in."""
        cloud = frame_name(cloud_frame)
        if not self._is_fixed(cloud):
            return self._mounted(cloud, stamp_ns)
        body = self._body_frame("")
        placed = self._mounted(self._lidar_frame(body), stamp_ns)
        map_from_cloud = self._lookup(placed.map_frame, cloud, stamp_ns)
        return replace(
            placed,
            lidar_from_cloud=invert(placed.pose) @ map_from_cloud,
            route=f"{placed.route}; the cloud is in {cloud}",
        )

    def redefined(self, frame: str) -> list[str]:
        """Return the frames, from this one up, that /tf_static has given two different poses."""
        tracks = {name: self.tree.track(name) for name in self.tree.chain(frame)}
        return [name for name, track in tracks.items() if track and track.redefined]

    def _mounted(self, lidar: str, stamp_ns: int) -> Placement:
        body, given = self._body_frame(lidar), self.frames.body_from_lidar
        placed = self._placed(body, stamp_ns)
        joined = bool(body and lidar) and self.tree.joins(body, lidar)
        by_tf = self._lookup(body, lidar, stamp_ns) if joined else None
        doubts, known = placed.doubts, True
        if given is not None:
            mounting, step = given, f" -> {lidar or 'the LiDAR'} (mounting.*)"
            named = lidar != body or lidar == self._child
            if by_tf is not None and named and (apart := _apart(given, by_tf, _SAME_MOUNTING)):
                doubts += (
                    f"mounting.* and tf differ by {apart} on where {lidar!r} is in {body!r}, and "
                    "mounting.* is used. Set it to zero to use tf, or correct tf",
                )
        elif by_tf is not None:
            mounting, step = by_tf, f" -> {lidar} (tf)" if lidar != body else ""
            doubts += tuple(
                f"/tf_static gives {frame!r} two different poses, and the later is used. If two "
                "robots share that name, give each its own, or its own /<vehicle>/tf_static"
                for frame in self.redefined(lidar)
            )
        else:
            mounting, step, known = np.eye(4), "", not (body and lidar)
            if not known:
                doubts += (
                    f"tf does not join {body!r} to {lidar!r}, so the LiDAR is taken to be at "
                    f"{body!r}, unturned. Publish its mounting on /tf_static, or set mounting.*",
                )
        route = placed.route + step
        return Placement(placed.map_frame, placed.pose @ mounting, route, doubts, None, known)

    def _placed(self, body: str, stamp_ns: int) -> Placement:
        """Take the pose from the topic or from tf, and compare them where both have it."""
        if not self.poses.stamps_ns:
            return self._by_tf(body, self._map_above(body), stamp_ns)
        parent = self.poses.parent(stamp_ns)
        map_frame = self._map_for(parent)
        if not body or not self.tree.joins(body, map_frame) or not self.tree.track(body):
            return self._by_topic(body, map_frame, stamp_ns)
        # map -> odom corrects tf's own odometry, which need not be the topic's.
        sources = [self._by_topic, self._by_tf][:: 1 if parent == map_frame else -1]
        first, second = (_attempt(source, body, map_frame, stamp_ns) for source in sources)
        if isinstance(first, TransformError):
            if isinstance(second, TransformError) or self._conflict:
                raise first
            return second
        if isinstance(second, Placement):
            apart = _apart(first.pose, second.pose, _SAME_POSE)
            self._conflict = apart and (
                f"{self.poses.name} and tf differ by {apart} on where {body!r} is, and "
                f"{self.poses.name if parent == map_frame else 'tf'} is used. If the topic "
                "describes another frame, name that in body_frame"
            )
        return replace(first, doubts=(*first.doubts, self._conflict)) if self._conflict else first

    def _by_topic(self, body: str, map_frame: str, stamp_ns: int) -> Placement:
        parent = self.poses.parent(stamp_ns)
        pose = self._lookup(map_frame, parent, stamp_ns) @ self.poses.at(stamp_ns, self._reach)
        above = f"{map_frame} -> {parent} (tf)" if parent != map_frame else parent
        route = f"{above} -> {body or 'the vehicle'} ({self.poses.name})"
        return Placement(map_frame, pose, route, _drifting(map_frame, self.frames))

    def _by_tf(self, body: str, map_frame: str, stamp_ns: int) -> Placement:
        pose, chain = self._lookup(map_frame, body, stamp_ns), self.tree.chain(body, stamp_ns)
        down = chain[chain.index(map_frame) :: -1] if map_frame in chain else [map_frame, body]
        route = f"{' -> '.join(down)} (tf)"
        return Placement(map_frame, pose, route, _drifting(map_frame, self.frames))

    def _lookup(self, target: str, source: str, stamp_ns: int) -> Array:
        odometry = self.poses.parent() if self.poses.stamps_ns else ""
        return self.tree.lookup(target, source, stamp_ns, self._reach, odometry)

    def _map_for(self, fixed: str) -> str:
        """Return the map frame for poses that are given in `fixed`."""
        chain = self.tree.chain(fixed)
        if self.frames.map_frame or self.frames.topmost:
            return frame_name(self.frames.map_frame) or chain[-1]
        return MAP_FRAME if MAP_FRAME in chain else chain[-1] if is_odometry(fixed) else fixed

    def _map_above(self, body: str) -> str:
        """Return the map frame where tf is the only source."""
        chain = self.tree.chain(body)
        moves = chain != self.tree.chain(body, static=True)
        if body and self.frames.map_frame:
            return frame_name(self.frames.map_frame)
        if chain[1:] and (_is_world(chain[-1]) or (moves and not is_body(chain[-1]))):
            return MAP_FRAME if MAP_FRAME in chain and not self.frames.topmost else chain[-1]
        what = f"place {chain[-1]!r} in a map" if body else "have this vehicle's base_link"
        raise TransformError("unplaced", f"{self.poses.name} has no pose, and tf does not {what}")

    def _body_frame(self, lidar: str) -> str:
        """Return the frame whose pose is looked for. It is empty if nothing names it."""
        if named := frame_name(self.frames.body_frame) or self._child:
            return named
        fixed = self.tree.chain(self.poses.parent()) if self.poses.stamps_ns else []
        above = [frame for frame in self.tree.chain(lidar) if frame not in fixed]
        if found := self._named_body(above):
            return found
        if lidar and self.poses.stamps_ns:
            return [lidar, *(f for f in self.tree.chain(lidar, static=True) if f in above)][-1]
        if lidar and (above[1:] or self.frames.body_from_lidar is None):
            return lidar
        return self._named_body(sorted(self.tree.frames())) or lidar

    def _named_body(self, frames: list[str]) -> str:
        for name in BODY_NAMES:
            found = [frame for frame in frames if base_name(frame) == name]
            own = [frame for frame in found if self.frames.vehicle_id in frame.split("/")[:-1]]
            if choice := own or [frame for frame in found if frame == name or len(found) == 1]:
                return choice[0]
        return ""

    def _lidar_frame(self, body: str) -> str:
        """Return the LiDAR of a cloud that does not name it: the only one on the body."""
        if self.frames.lidar_frame:
            return frame_name(self.frames.lidar_frame)
        chains = [
            self.tree.chain(frame) for frame in self.tree.frames() if _LIDAR_NAME.search(frame)
        ]
        mounted = [chain for chain in chains if body in chain]
        ends = [c[0] for c in mounted if not any(c[0] in other[1:] for other in mounted)]
        return ends[0] if len(ends) == 1 else body if self.frames.body_from_lidar is None else ""

    def _is_fixed(self, cloud: str) -> bool:
        """Say whether a cloud's frame stays behind when the vehicle moves."""
        if not cloud or cloud == (body := self._body_frame("")):
            return False
        if self.poses.stamps_ns and cloud in self.tree.chain(self.poses.parent()):
            return True
        is_above = cloud in self.tree.chain(body) and not is_body(cloud)
        return _is_world(cloud) or (is_above and cloud not in self.tree.chain(body, static=True))


def is_body(frame: str) -> bool:
    """Say whether the name is that of a vehicle's own frame."""
    return base_name(frame) in BODY_NAMES


def _is_world(frame: str) -> bool:
    return base_name(frame) in _WORLD_NAMES or is_odometry(frame)


def _drifting(map_frame: str, frames: Frames) -> tuple[str, ...]:
    if frames.map_frame or not is_odometry(map_frame):
        return ()
    return (
        f"the poses are in {map_frame!r}, which tf does not join to {MAP_FRAME!r}, so other "
        "vehicles cannot place them. Publish that transform, or name the fleet's frame in "
        "map_frame",
    )


def _attempt(source: Callable[..., Placement], *arguments: Any) -> Placement | TransformError:
    try:
        return source(*arguments)
    except TransformError as error:
        return error


def _apart(one: Array, other: Array, limits: tuple[float, float]) -> str:
    """Return how far two poses are apart, or nothing if they are the same within the limits."""
    between = invert(one) @ other
    metres = float(np.linalg.norm(between[:3, 3]))
    degrees = math.degrees(math.acos(np.clip((np.trace(between[:3, :3]) - 1) / 2, -1, 1)))
    same = metres <= limits[0] and degrees <= limits[1]
    return "" if same else f"{metres:.2f} m and {degrees:.1f} degrees"
