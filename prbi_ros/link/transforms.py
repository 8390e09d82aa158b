"""A tf tree that gives tf2's results without ROS, for the nodes and for bags alike."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from prbi_ros.geometry.poses import Array, invert
from prbi_ros.link.messages import stamp_of
from prbi_ros.link.track import TF2, Reach, Sample, Track, TransformError

LIVE_KEPT_NS = 10_000_000_000
"""As tf2's buffer."""
_MOST_LIVE_FRAMES = 1000


def frame_name(name: str) -> str:
    """Drop the leading slash of ROS 1, as tf2 does."""
    return name.lstrip("/")


def base_name(frame: str) -> str:
    """Return a frame's name without its robot's prefix."""
    return frame.rpartition("/")[2]


def is_odometry(frame: str) -> bool:
    """Say whether the name is that of a frame that drifts smoothly (REP 105)."""
    return "odom" in base_name(frame).lower()


def namespaces_of(name: str) -> list[str]:
    """Return the namespaces around a topic or node, the root first: "", "/a", "/a/b" for /a/b/c."""
    parts = name.split("/")[:-1]
    return ["/".join(parts[:count]) for count in range(1, len(parts) + 1)]


def sample_of(parent: str, position: Any, orientation: Any) -> Sample:
    """Return the two halves of a `Pose` or a `Transform` as a sample."""
    p, q = position, orientation
    return Sample(frame_name(parent), (p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


class Edges:
    """What one namespace's `tf` and `tf_static` have said."""

    def __init__(self, kept_ns: int | None = None) -> None:
        """`kept_ns` bounds the memory, for a node. Without it everything is kept, for a bag."""
        self._kept_ns = kept_ns
        self.tracks: dict[str, Track] = {}
        """By child frame."""
        self.refused = 0
        self.refusal = ""
        """Why the last transform that was left out was."""

    def add(self, message: Any, static: bool, now_ns: int = 0) -> None:
        """Take a `TFMessage`. A transform without a stamp gets `now_ns`."""
        for edge in message.transforms:
            child, moved = frame_name(edge.child_frame_id), edge.transform
            sample = sample_of(edge.header.frame_id, moved.translation, moved.rotation)
            if problem := self._problem(child, sample):
                self.refused += 1
                self.refusal = f"{sample.parent[:80]!r} -> {child[:80]!r} {problem}"
                continue
            track = self.tracks.get(child)
            if track is None or track.static != static:
                track = self.tracks[child] = Track(f"tf for {child[:80]!r}", static, self._kept_ns)
            track.add(stamp_of(edge) or now_ns, sample)

    def _problem(self, child: str, sample: Sample) -> str:
        if not child or sample.parent in ("", child):
            return "does not name two frames"
        if not sample.is_pose():
            return "has a NaN, or no unit quaternion"
        if self._kept_ns and child not in self.tracks and len(self.tracks) >= _MOST_LIVE_FRAMES:
            return f"is beyond the limit of {_MOST_LIVE_FRAMES} frames"
        return ""


class TransformTree:
    """One vehicle's view of tf. Robots may use the same frame names in their own namespaces."""

    def __init__(self, layers: Iterable[Edges]) -> None:
        """A frame's edge comes from the last layer that has one: the innermost namespace."""
        self.layers = list(layers)

    def track(self, frame: str) -> Track | None:
        """Return the edge from a frame to its parent."""
        return next((e.tracks[frame] for e in reversed(self.layers) if frame in e.tracks), None)

    def frames(self) -> set[str]:
        """Return the frames that have a parent."""
        return {frame for edges in self.layers for frame in edges.tracks}

    def chain(self, frame: str, stamp_ns: int | None = None, static: bool = False) -> list[str]:
        """Return a frame and those above it, or only those that static edges fix to it."""
        chain = [frame_name(frame)]
        while (track := self.track(chain[-1])) and (track.static or not static):
            if (parent := track.parent(stamp_ns)) in chain:
                raise TransformError("loop", f"tf has a loop: {' -> '.join([*chain, parent])}")
            chain.append(parent)
        return chain

    def joins(self, one: str, other: str) -> bool:
        """Say whether two frames are in one tree."""
        return self.chain(one)[-1] == self.chain(other)[-1]

    def lookup(
        self, target: str, source: str, stamp_ns: int, reach: Reach = TF2, odometry: str = ""
    ) -> Array:
        """Return `target_from_source` at a time, or raise a `TransformError` that says why not.

        `odometry` names a frame that is corrected as `odom` is, under another name.
        """
        chains = self.chain(target, stamp_ns), self.chain(source, stamp_ns)
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        if common is None:
            ends = (f"{c[0]!r} is " + (f"under {c[-1]!r}" if c[1:] else "a root") for c in chains)
            raise TransformError(
                "unconnected", f"tf does not join {source!r} to {target!r}: {', '.join(ends)}"
            )
        poses = [np.eye(4), np.eye(4)]
        for side, chain in enumerate(chains):
            for frame in chain[: chain.index(common)]:
                track, correction = self.track(frame), is_odometry(frame) or frame == odometry
                assert track is not None
                poses[side] = track.at(stamp_ns, reach, correction) @ poses[side]
        return np.asarray(invert(poses[0]) @ poses[1])
