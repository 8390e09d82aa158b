"""One edge of a tf tree: a frame's pose in its parent over time."""

from __future__ import annotations

import bisect
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array, pose_from_quaternion
from prbi_ros.link.clock import rewound

_MOST_LIVE_SAMPLES = 10_000
_CORRECTION_HOLD_NS = 10_000_000_000
_REST_HOLD_NS = 2_000_000_000
_LEAP_M = 2.0
_LEAP_M_PER_S = 100.0


class TransformError(PrbiError):
    """A pose that cannot be told. `cause` is a short key under which it is counted."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class Reach(NamedTuple):
    """How far the nearest sample may lie from a stamp. The default is tf2's rule."""

    between_ns: float = math.inf
    """When there are samples on both sides."""
    beyond_ns: float = 0
    """When all are on one side. The motion is then carried on."""


TF2 = Reach()


class Sample(NamedTuple):
    """A pose in a parent frame."""

    parent: str
    position: tuple[float, float, float]
    xyzw: tuple[float, float, float, float]

    def is_pose(self) -> bool:
        """Say whether the numbers are finite, and the quaternion is about a unit one."""
        finite = all(abs(coordinate) < 1e9 for coordinate in self.position)
        return finite and abs(math.hypot(*self.xyzw) - 1) < 0.1


class Track:
    """Samples in the order of their stamps. A static track holds its last sample for all time."""

    def __init__(self, name: str, static: bool = False, kept_ns: int | None = None) -> None:
        """With `kept_ns`, old samples are forgotten, and all are when time jumps back."""
        self.name, self.static, self._kept_ns = name, static, kept_ns
        self.stamps_ns: list[int] = []
        self._samples: list[Sample] = []
        self.redefined = False
        """Whether a static track has been given two different poses."""

    def add(self, stamp_ns: int, sample: Sample) -> None:
        """Add one sample, in any order."""
        stamps, samples, kept_ns = self.stamps_ns, self._samples, self._kept_ns
        if self.static and samples:
            old, new = ((*s.position, *np.abs(s.xyzw)) for s in (samples[0], sample))
            self.redefined |= math.dist(old, new) > 0.01
        if self.static or (kept_ns and stamps and rewound(stamps[-1], stamp_ns)):
            del stamps[:], samples[:]
        index = bisect.bisect(stamps, stamp_ns)
        if index and stamps[index - 1] == stamp_ns and samples[index - 1] == sample:
            return
        stamps.insert(index, stamp_ns)
        samples.insert(index, sample)
        if kept_ns:
            start = bisect.bisect_left(stamps, stamps[-1] - kept_ns)
            start = max(start, len(stamps) - _MOST_LIVE_SAMPLES)
            del stamps[:start], samples[:start]

    def parent(self, stamp_ns: int | None = None) -> str:
        """Return the parent at a time, by default the latest."""
        if stamp_ns is None:
            return self._samples[-1].parent
        return self._samples[max(bisect.bisect(self.stamps_ns, stamp_ns) - 1, 0)].parent

    def rate_hz(self) -> float:
        """Return the usual rate of the samples, or 0 if there are too few to tell."""
        steps_ns = np.diff(np.unique(self.stamps_ns[-200:]))
        return 1e9 / float(np.median(steps_ns)) if len(steps_ns) else 0.0

    def at(self, stamp_ns: int, reach: Reach = TF2, correction: bool = False) -> Array:
        """Return `parent_from_child`, or raise a `TransformError`.

        With any reach beyond the samples, an edge that does not follow the vehicle's motion is
        held for longer: one that has not changed, or a `correction` such as map to odom.
        """
        stamps = self.stamps_ns
        if self.static:
            return self._blend(0, 0, stamp_ns)
        after = bisect.bisect(stamps, stamp_ns)
        first, last = max(after - 1, 0), min(after, len(stamps) - 1)
        nearest = min(first, last, key=lambda index: abs(stamps[index] - stamp_ns))
        gap_ns = abs(stamps[nearest] - stamp_ns)
        if reach.beyond_ns and not correction:
            self._check_one_source(nearest)
        if gap_ns == 0:
            return self._blend(first, first, stamp_ns)
        hold_ns = 0
        if reach.beyond_ns and (correction or self._rests(after)):
            hold_ns = _CORRECTION_HOLD_NS if correction else _REST_HOLD_NS
        if first != last:
            if gap_ns <= max(reach.between_ns, hold_ns):
                return self._blend(first, last, stamp_ns)
        elif gap_ns <= hold_ns:
            return self._blend(nearest, nearest, stamp_ns)
        elif gap_ns <= reach.beyond_ns:
            # From at least as far back as we look ahead, or the poses' noise would be magnified.
            other = bisect.bisect(stamps, 2 * stamps[nearest] - stamp_ns) - (after > 0)
            return self._blend(nearest, min(max(other, 0), len(stamps) - 1), stamp_ns)
        raise self._too_far(stamp_ns - stamps[nearest], between=first != last)

    def _rests(self, after: int) -> bool:
        start = min(max(after - 1, 0), len(self._samples) - 2)
        return start >= 0 and self._samples[start] == self._samples[start + 1]

    def _check_one_source(self, index: int) -> None:
        """One leap is a new fix. Leaps to and fro are two robots that use one frame name."""
        near = range(max(index - 3, 0), min(index + 4, len(self._samples)))
        leaps = 0
        for one, other in pairwise(near):
            seconds = (self.stamps_ns[other] - self.stamps_ns[one]) / 1e9
            metres = math.dist(self._samples[one].position, self._samples[other].position)
            leaps += metres > _LEAP_M + _LEAP_M_PER_S * seconds
        if leaps > 2:
            raise TransformError(
                "contested",
                f"{self.name} leaps to and fro faster than a vehicle moves: two sources publish "
                "it, or its unit is not the metre. Give each robot its own frame names, or its "
                "own /<vehicle>/tf",
            )

    def _too_far(self, ahead_ns: int, between: bool) -> TransformError:
        rate_hz = self.rate_hz()
        if between or abs(ahead_ns) * rate_hz < 1.5e9 * (rate_hz > 0):
            return TransformError(
                "sparse",
                f"{self.name} comes at {rate_hz:.1f} Hz, and its nearest sample is "
                f"{abs(ahead_ns) / 1e6:.0f} ms from the sweep",
            )
        return TransformError(
            "apart",
            f"the sweep's stamp is {ahead_ns / 1e9:+.3f} s from the nearest sample of "
            f"{self.name}: that has stopped, or the two are on different clocks",
        )

    def _blend(self, one: int, other: int, stamp_ns: int) -> Array:
        first, second = self._samples[one], self._samples[other]
        span_ns = self.stamps_ns[other] - self.stamps_ns[one]
        pose = pose_from_quaternion(first.position, first.xyzw)
        if span_ns and first.parent == second.parent:
            share = (stamp_ns - self.stamps_ns[one]) / span_ns
            turn = Rotation.from_quat(first.xyzw).inv() * Rotation.from_quat(second.xyzw)
            pose[:3, :3] = pose[:3, :3] @ Rotation.from_rotvec(share * turn.as_rotvec()).as_matrix()
            pose[:3, 3] += share * np.subtract(second.position, first.position)
        return pose
