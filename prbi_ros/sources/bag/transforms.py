"""Where a LiDAR was at a given time, from a bag's pose topics and tf."""

from __future__ import annotations

import bisect
from collections.abc import Iterable
from typing import Any

import numpy as np

from prbi_ros.geometry.poses import Array, invert, pose_from_quaternion
from prbi_ros.link.messages import stamp_of

_LONGEST_GAP_NS = 1_000_000_000
_LONGEST_HOLD_NS = 50_000_000


def frame_name(name: str) -> str:
    """Drop the leading slash of ROS 1, as tf2 does."""
    return name.lstrip("/")


class Track:
    """One frame's pose in its parent over time. Samples that are no pose are left out."""

    def __init__(self, parent: str, static: bool = False) -> None:
        self.parent, self.static = frame_name(parent), static
        self._stamps_ns: list[int] = []
        self._samples: list[Array] = []

    def add(self, stamp_ns: int, position: Any, orientation: Any) -> None:
        """Add one sample, in any order."""
        p, q = position, orientation
        sample = np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])
        if (np.abs(sample) < 1e9).all() and np.linalg.norm(sample[3:]) > 0.5:
            index = bisect.bisect(self._stamps_ns, stamp_ns)
            self._stamps_ns.insert(index, stamp_ns)
            self._samples.insert(index, sample)

    def at(self, stamp_ns: int) -> Array | None:
        """Interpolate the pose, or return None where there is no sample near."""
        stamps, samples = self._stamps_ns, self._samples
        if not samples:
            return None
        after = bisect.bisect_left(stamps, stamp_ns)
        nearest = min(
            {max(after - 1, 0), min(after, len(stamps) - 1)},
            key=lambda index: abs(stamps[index] - stamp_ns),
        )
        gap_ns = stamps[after] - stamps[after - 1] if 0 < after < len(stamps) else 0
        if self.static:
            sample = samples[-1]
        elif stamps[nearest] != stamp_ns and 0 < gap_ns <= _LONGEST_GAP_NS:
            first, second = samples[after - 1], samples[after].copy()
            if first[3:] @ second[3:] < 0:  # q and -q are the same turn
                second[3:] *= -1
            sample = first + (second - first) * ((stamp_ns - stamps[after - 1]) / gap_ns)
        elif abs(stamps[nearest] - stamp_ns) <= _LONGEST_HOLD_NS:
            sample = samples[nearest]
        else:
            return None
        return pose_from_quaternion(sample[:3], sample[3:])


class TransformTree:
    """The frames of tf messages, each with the track of its pose in its parent."""

    def __init__(self, static: Iterable[Any], moving: Iterable[Any]) -> None:
        self._tracks: dict[str, Track] = {}
        for messages, is_static in ((static, True), (moving, False)):
            for edge in (edge for message in messages for edge in message.transforms):
                track = self._tracks.setdefault(
                    frame_name(edge.child_frame_id), Track(edge.header.frame_id, is_static)
                )
                track.add(stamp_of(edge), edge.transform.translation, edge.transform.rotation)

    def root(self, frame: str, static: bool = False) -> str:
        """Return the topmost frame above `frame`, or the topmost that is fixed to it."""
        chain = self._chain(frame, static)
        return chain[-1].parent if chain else frame

    def root_from(self, frame: str, stamp_ns: int, static: bool = False) -> Array | None:
        """Return the pose of `frame` in its `root`, or None if a link is unknown at that time."""
        pose = np.eye(4)
        for track in self._chain(frame, static):
            link = track.at(stamp_ns)
            if link is None:
                return None
            pose = link @ pose
        return pose

    def mounting(self, body: str, lidar: str) -> Array | None:
        """Return `body_from_lidar`, or None if no static transforms join the two."""
        poses = [self.root_from(frame, 0, static=True) for frame in (body, lidar)]
        if poses[0] is None or poses[1] is None or self.root(body, True) != self.root(lidar, True):
            return None
        return np.asarray(invert(poses[0]) @ poses[1])

    def _chain(self, frame: str, static: bool) -> list[Track]:
        chain: list[Track] = []
        while (track := self._tracks.get(frame)) and track not in chain:
            if static and not track.static:
                break
            chain.append(track)
            frame = track.parent
        return chain
