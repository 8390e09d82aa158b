"""Where a vehicle was, between and just after the poses that it gave."""

from __future__ import annotations

import bisect

import numpy as np
from scipy.spatial.transform import Rotation

from prbi_ros.geometry.poses import Array

_KEPT_NS = 3_000_000_000
_KEPT_POSES = 2000
_LONGEST_RECKONING_NS = 1_000_000_000


class PoseHistory:
    """The last few seconds of poses. At 30 m/s, a pose that is 25 ms old is 0.75 m off."""

    def __init__(self) -> None:
        self._stamps_ns: list[int] = []
        self._poses: list[Array] = []

    def add(self, stamp_ns: int, pose: Array) -> None:
        """Add a pose. One that is not the newest is ignored."""
        if self._stamps_ns and stamp_ns <= self._stamps_ns[-1]:
            return
        self._stamps_ns.append(stamp_ns)
        self._poses.append(pose)
        while self._stamps_ns[0] < stamp_ns - _KEPT_NS or len(self._poses) > _KEPT_POSES:
            del self._stamps_ns[0], self._poses[0]

    def reaches_back_to(self, stamp_ns: int) -> bool:
        """Say whether there is a pose that is not newer than the stamp."""
        return bool(self._stamps_ns) and self._stamps_ns[0] <= stamp_ns

    def at(self, stamp_ns: int) -> Array:
        """Interpolate. After the newest pose, go on at constant velocity for a second at most."""
        stamps = self._stamps_ns
        stamp_ns = min(stamp_ns, stamps[-1] + _LONGEST_RECKONING_NS)
        after = bisect.bisect_left(stamps, stamp_ns)
        if after == 0 or len(stamps) == 1:
            return self._poses[0]
        if after == len(stamps):
            # From at least as far back as we look ahead, or the poses' noise would be magnified.
            after -= 1
            before = max(bisect.bisect_right(stamps, 2 * stamps[-1] - stamp_ns) - 1, 0)
        elif stamps[after] == stamp_ns:
            return self._poses[after]
        else:
            before = after - 1
        share = (stamp_ns - stamps[before]) / (stamps[after] - stamps[before])
        return _blend(self._poses[before], self._poses[after], share)


def _blend(first: Array, second: Array, share: float) -> Array:
    turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
    pose = np.eye(4)
    pose[:3, :3] = first[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
    pose[:3, 3] = first[:3, 3] + share * (second[:3, 3] - first[:3, 3])
    return pose
