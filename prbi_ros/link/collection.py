"""Sorts the features that arrive into frames. Needs no ROS: every time is passed in."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from prbi_ros.errors import PacketError
from prbi_ros.geometry.poses import Array
from prbi_ros.link.config import Timing
from prbi_ros.link.pose_history import PoseHistory
from prbi_ros.perception.packet import FeatureMap

OnDrop = Callable[[str, PacketError], None]

_SECOND_NS = 1_000_000_000
_PERIOD_NS = 100_000_000
_REWIND_NS = 500_000_000
_JUMP_NS = 2 * _SECOND_NS
_SHORTEST_WAIT_NS = 1_000_000
_BUFFERED = 16


@dataclass(frozen=True, eq=False)
class Arrival:
    """One message that passed every check of its own."""

    vehicle_id: str
    stamp_ns: int
    arrived_ns: int
    """On the receiver's clock, which need not be the clock of the stamps."""
    map_from_lidar: Array
    features: FeatureMap | None
    """None when the vehicle says that it has no sweep."""


@dataclass(frozen=True, eq=False)
class Collected:
    """The features of one frame."""

    stamp_ns: int
    map_from_ego: Array
    arrivals: dict[str, Arrival]
    after_jump: bool = False
    """Time jumped before this frame, so the past is no reference for it."""

    @property
    def features(self) -> dict[str, FeatureMap]:
        """The features of the vehicles that had a sweep."""
        return {v: arrival.features for v, arrival in self.arrivals.items() if arrival.features}

    def drop_distant(self, max_distance_m: float, on_drop: OnDrop) -> None:
        """Leave out the senders that are farther than this from the ego."""
        for vehicle_id, features in self.features.items():
            distance_m = math.dist(features.map_from_lidar[:3, 3], self.map_from_ego[:3, 3])
            if distance_m > max_distance_m:
                del self.arrivals[vehicle_id]
                on_drop(vehicle_id, PacketError("distance", f"{distance_m:.0f} m from the ego"))


class LockstepCollector:
    """A frame is the next message of every vehicle. No clock is read, so a replay is exact."""

    def __init__(self, ego_id: str, vehicles: Sequence[str]) -> None:
        self._ego_id = ego_id
        self._queues: dict[str, deque[Arrival]] = {v: deque() for v in (ego_id, *vehicles)}
        self._last_ns: int | None = None

    def add(self, arrival: Arrival) -> None:
        """Take a message."""
        self._queues[arrival.vehicle_id].append(arrival)

    def due(self, now_ns: int) -> list[Collected]:
        """Return the frames that are complete."""
        frames = []
        while all(self._queues.values()):
            turn = {v: queue.popleft() for v, queue in self._queues.items()}
            ego = turn[self._ego_id]
            rewound = self._last_ns is not None and ego.stamp_ns < self._last_ns
            frames.append(Collected(ego.stamp_ns, ego.map_from_lidar, turn, rewound))
            self._last_ns = ego.stamp_ns
        return frames


@dataclass(eq=False)
class _Peer:
    waiting: list[Arrival] = field(default_factory=list)
    stamps_ns: deque[int] = field(default_factory=lambda: deque(maxlen=2 * _BUFFERED))
    expected_until_ns: int = 0
    heard_ns: int = 0


@dataclass(frozen=True, eq=False)
class _OpenFrame:
    stamp_ns: int
    opened_ns: int
    swept_ns: int
    """When the sweep was made, on the receiver's clock."""
    ego: Arrival | None


class DeadlineCollector:
    """Each of the ego's sweeps opens a frame, which closes when its peers are in or time is up.

    Only the ego's stamps move time on, so no peer can stall, hurry or reset the output.
    """

    def __init__(
        self, ego_id: str, vehicles: Sequence[str], timing: Timing, on_drop: OnDrop
    ) -> None:
        self._ego_id, self._on_drop = ego_id, on_drop
        self._listed = [v for v in vehicles if v != ego_id]
        self._deadline_ns = round(timing.deadline_ms * 1e6)
        self._skew_ns = round(timing.max_skew_ms * 1e6)
        self._timeout_ns = round(timing.ego_timeout_ms * 1e6)
        self._now_ns = 0
        self._same_clock: bool
        self._peers: dict[str, _Peer]
        self._restart()
        self._after_jump = False

    def add(self, arrival: Arrival) -> None:
        """Take a message, or drop it."""
        self._tick(arrival.arrived_ns)
        try:
            if arrival.vehicle_id == self._ego_id:
                self._add_ego(arrival)
            else:
                self._add_peer(arrival)
        except PacketError as error:
            self._on_drop(arrival.vehicle_id, error)

    def due(self, now_ns: int) -> list[Collected]:
        """Return the frames that are complete or out of time, in the order of their stamps."""
        self._tick(now_ns)
        self._peers = {
            vehicle_id: peer
            for vehicle_id, peer in self._peers.items()
            if max(peer.heard_ns + _JUMP_NS, peer.expected_until_ns) > now_ns
        }
        self._stand_in_for_ego(now_ns)
        frames = []
        while self._open and self._ready(self._open[0], now_ns):
            if frame := self._close(self._open.pop(0)):
                frames.append(frame)
        return frames

    def wait_ns(self, now_ns: int) -> int:
        """Return how long `due` can go uncalled if no message comes."""
        times_ns = [now_ns + _PERIOD_NS]
        if self._open:
            times_ns.append(self._open[0].opened_ns + self._deadline_ns)
        if self._newest:
            silent_ns = max(self._timeout_ns, self._stood_in_ns + _PERIOD_NS)
            times_ns.append(self._newest.opened_ns + silent_ns)
        return max(min(times_ns) - now_ns, _SHORTEST_WAIT_NS)

    def _restart(self) -> None:
        self._peers = {}
        self._open: list[_OpenFrame] = []
        self._newest: _OpenFrame | None = None
        self._doubted: Arrival | None = None
        self._closed_ns: int | None = None
        self._stood_in_ns = 0
        self._same_clock = False
        self._ego_poses = PoseHistory()
        self._after_jump = True

    def _tick(self, now_ns: int) -> None:
        if now_ns < self._now_ns - _REWIND_NS:
            self._restart()
        self._now_ns = now_ns

    def _lead_ns(self, arrival: Arrival) -> int:
        """Return how far a stamp is ahead of what the ego would have sent at that moment."""
        if self._newest is None:
            return 0
        elapsed_ns = arrival.arrived_ns - self._newest.opened_ns
        return arrival.stamp_ns - self._newest.stamp_ns - elapsed_ns

    def _add_ego(self, ego: Arrival) -> None:
        newest, doubted, self._doubted = self._newest, self._doubted, None
        if newest and (
            ego.stamp_ns < newest.stamp_ns - _REWIND_NS or self._lead_ns(ego) > _JUMP_NS
        ):
            # One wild stamp must not wipe the evidence. The next sweep tells if time has jumped.
            if doubted is None or not 0 < ego.stamp_ns - doubted.stamp_ns <= _SECOND_NS:
                self._doubted = ego
                raise PacketError("stamp", f"{self._lead_ns(ego) / 1e9:+.1f} s from the last sweep")
            self._restart()
        self._open = [frame for frame in self._open if frame.ego]
        if ego.stamp_ns in (self._closed_ns, *(frame.stamp_ns for frame in self._open)):
            raise PacketError("duplicate", "this stamp has come before")
        if self._closed_ns is not None and ego.stamp_ns < self._closed_ns:
            raise PacketError("late", "a later frame has been published")
        if self._newest is None:
            for vehicle_id in self._listed:
                self._peers.setdefault(vehicle_id, _Peer()).expected_until_ns = (
                    ego.arrived_ns + _SECOND_NS
                )
        # Stamps on another clock, as from a bag played without --clock, are placed by arrival.
        age_ns = ego.arrived_ns - ego.stamp_ns
        self._same_clock = age_ns >= 0 and (age_ns < _SECOND_NS or self._same_clock)
        swept_ns = ego.stamp_ns if self._same_clock else ego.arrived_ns - _PERIOD_NS
        frame = _OpenFrame(ego.stamp_ns, ego.arrived_ns, swept_ns, ego)
        self._open = sorted([*self._open, frame], key=lambda other: other.stamp_ns)
        if self._open[-1] is frame:
            self._newest, self._stood_in_ns = frame, 0
        self._ego_poses.add(ego.stamp_ns, ego.map_from_lidar)

    def _add_peer(self, arrival: Arrival) -> None:
        lead_ns = self._lead_ns(arrival)
        if abs(lead_ns) > _JUMP_NS:
            raise PacketError("stamp", f"{lead_ns / 1e9:+.1f} s from the ego's; check its clock")
        peer = self._peers.setdefault(arrival.vehicle_id, _Peer())
        if arrival.stamp_ns in peer.stamps_ns:
            raise PacketError("duplicate", "this stamp has come before")
        peer.stamps_ns.append(arrival.stamp_ns)
        peer.heard_ns = arrival.arrived_ns
        # A peer is waited for only while waiting can help.
        if -lead_ns <= self._deadline_ns + self._skew_ns:
            peer.expected_until_ns = arrival.arrived_ns + _SECOND_NS
        if self._closed_ns is not None and arrival.stamp_ns < self._closed_ns + self._skew_ns // 2:
            raise PacketError(
                "late", f"{-lead_ns / 1e6:.0f} ms behind the ego; check the radio and its clock"
            )
        peer.waiting.append(arrival)
        if len(peer.waiting) > _BUFFERED:
            del peer.waiting[0]
            raise PacketError("unmatched", "no sweep of the ego is near its stamp")

    def _stand_in_for_ego(self, now_ns: int) -> None:
        """While the ego is silent, open frames where its sweeps would have been."""
        newest = self._newest
        if newest is None or now_ns - newest.opened_ns < self._timeout_ns:
            return
        silent_ns = (now_ns - newest.opened_ns) // _PERIOD_NS * _PERIOD_NS
        if silent_ns > self._stood_in_ns:
            self._stood_in_ns = silent_ns
            times_ns = (newest.stamp_ns, newest.opened_ns, newest.swept_ns)
            stamp_ns, opened_ns, swept_ns = (time_ns + silent_ns for time_ns in times_ns)
            self._open.append(_OpenFrame(stamp_ns, opened_ns, swept_ns, None))

    def _match(self, peer: _Peer, frame: _OpenFrame) -> Arrival | None:
        near = [a for a in peer.waiting if abs(a.stamp_ns - frame.stamp_ns) <= self._skew_ns]
        return min(near, key=lambda a: abs(a.stamp_ns - frame.stamp_ns), default=None)

    def _ready(self, frame: _OpenFrame, now_ns: int) -> bool:
        if now_ns - frame.opened_ns >= self._deadline_ns:
            return True
        # Sweeps that go on while the clock stands still must not pile up.
        if self._open[-1].stamp_ns - frame.stamp_ns > self._deadline_ns + _REWIND_NS:
            return True
        if self._closed_ns is None and not self._listed:
            return False  # who is there is not known yet, and this frame becomes the reference
        return all(
            self._match(peer, frame) or peer.expected_until_ns <= frame.opened_ns
            for peer in self._peers.values()
        )

    def _close(self, frame: _OpenFrame) -> Collected | None:
        arrivals = {}
        for vehicle_id, peer in self._peers.items():
            if (arrival := self._take(peer, frame)) and arrival.features:
                arrivals[vehicle_id] = arrival
        if frame.ego is None and not arrivals:
            return None
        if frame.ego:
            arrivals[self._ego_id] = frame.ego
        map_from_ego = frame.ego.map_from_lidar if frame.ego else self._ego_poses.at(frame.stamp_ns)
        after_jump, self._after_jump = self._after_jump, False
        self._closed_ns = frame.stamp_ns
        return Collected(frame.stamp_ns, map_from_ego, arrivals, after_jump)

    def _take(self, peer: _Peer, frame: _OpenFrame) -> Arrival | None:
        """Take the peer's message for this frame, and drop those that no later frame can use."""
        taken = self._match(peer, frame)
        if taken:
            peer.waiting.remove(taken)
        if frame.ego or taken:
            for old in [a for a in peer.waiting if a.stamp_ns <= frame.stamp_ns]:
                peer.waiting.remove(old)
                self._on_drop(old.vehicle_id, PacketError("unmatched", "no frame has a use for it"))
        # It came before its sweep could have been made, so it is older than it says.
        if taken and (early_ns := frame.swept_ns - taken.arrived_ns) > self._skew_ns:
            error = PacketError("stamp", f"its clock is at least {early_ns / 1e6:.0f} ms ahead")
            self._on_drop(taken.vehicle_id, error)
            return None
        return taken
