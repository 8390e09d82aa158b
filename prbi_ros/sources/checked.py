"""Puts a recording's sweeps through the check that the encoder applies on a vehicle."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from prbi_ros.errors import PrbiError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.clock import rewound
from prbi_ros.link.sweep_check import EMPTY, Inspection, inspect_sweep
from prbi_ros.sources.base import Source, SourceFrame
from prbi_ros.sources.findings import warn

_SURVEYED = 3
_TURNED = ("map_down", "upside_down", "tilt")
_SAME_UP_DEG = 8.0
_FARTHEST_PEER_M = 10_000.0


class CheckedSource(Source):
    """A map that is not level is turned upright, and a sweep that cannot be right is not used."""

    def __init__(self, source: Source) -> None:
        self.source, self.name, self.vehicle_ids = source, source.name, source.vehicle_ids
        self.model_ids = source.model_ids
        self._level_from_map: Array | None = None
        self._is_surveyed = False
        self._frames: dict[tuple[str, str], set[int]] = defaultdict(set)
        """Where each vehicle had each fault."""
        self._last: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self.source)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one frame. A peer's bad sweep is left out, and the ego's has no points."""
        frame = self.source.frame(index, clouds)
        if not self._is_surveyed:
            self._survey()
        sweeps, ego_id = {}, self.vehicle_ids[0]
        for vehicle_id, sweep in frame.sweeps.items():
            if self._level_from_map is not None:
                sweep = replace(sweep, map_from_lidar=self._level_from_map @ sweep.map_from_lidar)
            if sweep.points is not None:
                found = inspect_sweep(sweep.points, sweep.map_from_lidar)
                self._note(vehicle_id, index, found)
                # A few points claim next to no coverage, so they can do no harm.
                if found.fault not in ("", EMPTY):
                    if vehicle_id != ego_id:
                        continue
                    sweep = replace(sweep, points=sweep.points[:0], intensity=None)
            sweeps[vehicle_id] = sweep
        self._check_stamp(index, frame.stamp_ns)
        if clouds and index == len(self) - 1:
            self._report_counts()
        return replace(frame, sweeps=sweeps)

    def _survey(self) -> None:
        """Look at a few frames, to correct or refuse what is wrong throughout."""
        indices = sorted({round(i) for i in np.linspace(0, len(self) - 1, _SURVEYED)})
        try:
            frames = [self.source.frame(index) for index in indices]
        except PrbiError:
            frames = []  # the run may need no clouds, and else meets the error in its place
        self._check_distances(frames)
        found: dict[str, list[Inspection]] = defaultdict(list)
        for frame in frames:
            for vehicle_id, sweep in frame.sweeps.items():
                if sweep.points is not None:
                    found[vehicle_id].append(inspect_sweep(sweep.points, sweep.map_from_lidar))
        ego_id = self.vehicle_ids[0]
        faults = [one for one in found[ego_id] if one.fault not in ("", EMPTY)]
        if 2 * len(faults) > len(found[ego_id]):
            every = [one for inspections in found.values() for one in inspections]
            self._level_from_map = _levelling(frames, every)
            if self._level_from_map is None:
                raise PrbiError(f"{ego_id} of {self.name}: {faults[0].remark}")
            warn(f"{ego_id}: {faults[0].remark}. For this run the map is turned upright")
        self._is_surveyed = True

    def _check_distances(self, frames: list[SourceFrame]) -> None:
        ego_id, *peers = self.vehicle_ids
        for peer in peers:
            apart_m = [
                math.dist(*(frame.sweeps[v].map_from_lidar[:3, 3] for v in (ego_id, peer)))
                for frame in frames
                if peer in frame.sweeps
            ]
            if apart_m and min(apart_m) > _FARTHEST_PEER_M:
                warn(
                    f"{peer} is {min(apart_m) / 1e3:.0f} km from {ego_id}, so it adds nothing: "
                    "their maps have one name, but not one origin"
                )

    def _check_stamp(self, index: int, stamp_ns: int) -> None:
        follows = self._last is not None and self._last[0] == index - 1
        if (
            self._last
            and follows
            and stamp_ns <= self._last[1]
            and not rewound(self._last[1], stamp_ns)
        ):
            remark = "the frames' stamps do not advance, so speeds and tracks will be wrong"
            self._note(self.vehicle_ids[0], index, Inspection(0, remark=remark))
        self._last = index, stamp_ns

    def _note(self, vehicle_id: str, index: int, found: Inspection) -> None:
        if not found.remark:
            return
        frames = self._frames[vehicle_id, found.fault or found.remark[:15]]
        if not frames:
            fate = "" if found.fault in ("", EMPTY) else ". Such sweeps are left out"
            warn(f"{vehicle_id}, frame {index}: {found.remark}{fate}", wrong=bool(found.fault))
        frames.add(index)

    def _report_counts(self) -> None:
        for (vehicle_id, fault), frames in self._frames.items():
            if fault in (*_TURNED, "range", "height"):
                why = f"they cannot be right ({fault})"
                warn(f"{len(frames)} sweeps of {vehicle_id} were left out: {why}", wrong=False)


def _levelling(frames: list[SourceFrame], found: list[Inspection]) -> Array | None:
    """Return the turn that makes every road level, if the map is surely what is at fault."""
    sweeps = [sweep for frame in frames for sweep in frame.sweeps.values()]
    is_alone = len(sweeps) == len(frames)
    if any(frame.labels is not None for frame in frames) or any(s.packet for s in sweeps):
        return None
    if not all(one.fault in (_TURNED if is_alone else ("map_down",)) for one in found):
        return None
    ups = np.array([one.up for one in found])
    up = ups.mean(axis=0) / np.linalg.norm(ups.mean(axis=0))
    if not (ups @ up > math.cos(math.radians(_SAME_UP_DEG))).all():
        return None
    # A LiDAR that is merely mounted askew would now seem to drive into the road.
    way = sweeps[-1].map_from_lidar[:3, 3] - sweeps[0].map_from_lidar[:3, 3]
    if is_alone and abs(way @ up) > 0.1 + math.sin(math.radians(_SAME_UP_DEG)) * np.linalg.norm(
        way
    ):
        return None
    turn = np.eye(4)
    if up[2] < 0:
        turn[1, 1] = turn[2, 2] = -1
    if up[2] > -math.cos(math.radians(_SAME_UP_DEG / 2)):
        axis = np.cross(turn[:3, :3] @ up, (0, 0, 1))
        rest = Rotation.from_rotvec(axis / np.linalg.norm(axis) * math.acos(abs(up[2])))
        turn[:3, :3] = rest.as_matrix() @ turn[:3, :3]
    return turn
