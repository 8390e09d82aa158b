"""Sorts the features that arrive into frames. Needs no ROS: every time is passed in."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from prbi_ros.errors import PacketError
from prbi_ros.link.arrivals import Arrival, Collected, OnDrop
from prbi_ros.link.clock import LEAP_NS, SECOND_NS, jumped, rewound
from prbi_ros.link.config import Timing
from prbi_ros.link.fleet_time import PERIOD_NS, FleetTime
from prbi_ros.link.inbox import Inbox, period_ns, too_old
from prbi_ros.link.pose_history import PoseHistory

_SHORTEST_WAIT_NS = 1_000_000
_LONGEST_PILE_NS = 500_000_000
_JUMPED = "time jumped before a frame could use it"


@dataclass(frozen=True, eq=False)
class _OpenFrame:
    stamp_ns: int
    opened_ns: int
    ego: Arrival | None
    """None in a frame that stands in for a sweep."""
    time_ns: int = 0
    """The fleet's time when the ego opened it."""


class DeadlineCollector:
    """Each of the ego's sweeps opens a frame, which takes the nearest features of each peer.

    `FleetTime` says what time it is, so no sender can stall, hurry or reset the output.
    """

    def __init__(
        self,
        ego_id: str,
        vehicles: Sequence[str],
        timing: Timing,
        on_drop: OnDrop,
        max_age_s: float = 0.0,
    ) -> None:
        """`max_age_s` is how far the defense can carry features."""
        self._ego_id, self._on_drop, self._max_age_ns = ego_id, on_drop, round(max_age_s * 1e9)
        self.time = FleetTime(timing)
        self.ego_clock_error_ns = 0
        """How far the ego's last stamp was from the time, if it was not believed."""
        self._now_ns = 0
        self._peers: dict[str, Inbox] = {}
        self._open: list[_OpenFrame] = []
        self.configure(vehicles, timing)
        self._restart()
        self._after_jump = False

    def configure(self, vehicles: Sequence[str], timing: Timing) -> None:
        """Adopt new settings."""
        self._listed = [v for v in vehicles if v != self._ego_id]
        self._deadline_ns = round(timing.deadline_ms * 1e6)
        self._skew_ns = round(timing.max_skew_ms * 1e6)
        self._timeout_ns = round(timing.ego_timeout_ms * 1e6)
        self._window_ns = max(self._skew_ns, self._max_age_ns)
        self.time.timing = timing
        for vehicle_id in self._peers.keys() - self._listed if vehicles else ():
            self._peers.pop(vehicle_id).clear("its sender is no longer in `vehicles`")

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

    def add_localisation(self, stamp_ns: int, now_ns: int) -> None:
        """Take the stamp of the ego's newest pose, from a source other than its encoder."""
        self._tick(now_ns)
        if self.time.hear_localisation(stamp_ns, now_ns):
            self._restart(stamp_ns)
            self.time.offset_ns = None

    def due(self, now_ns: int) -> list[Collected]:
        """Return the frames that are complete or out of time, in the order of their stamps."""
        self._tick(now_ns)
        for vehicle_id, peer in list(self._peers.items()):
            if max(peer.heard_ns + self._patience_ns(), peer.expected_until_ns) <= now_ns:
                self._peers.pop(vehicle_id).clear("no sweep of the ego is near its stamp")
        self._stand_in_for_ego(now_ns)
        frames = []
        while self._open and self._ready(self._open[0], now_ns):
            if frame := self._close(self._open.pop(0)):
                frames.append(frame)
        return frames

    def wait_ns(self, now_ns: int) -> int:
        """Return how long `due` can go uncalled if no message comes."""
        times_ns = [now_ns + PERIOD_NS]
        if self._open:
            times_ns.append(self._open[0].opened_ns + self._deadline_ns)
        if self._newest:
            silent_ns = max(self._timeout_ns, self._stood_in_ns + PERIOD_NS)
            times_ns.append(self._newest.opened_ns + silent_ns)
        return max(min(times_ns) - now_ns, _SHORTEST_WAIT_NS)

    def _restart(self, stamp_ns: int | None = None) -> None:
        """Forget all that is not of the time `stamp_ns`."""

        def is_current(arrival: Arrival) -> bool:
            is_new = 0 <= self._now_ns - arrival.arrived_ns < PERIOD_NS
            return is_new and stamp_ns is not None and abs(arrival.stamp_ns - stamp_ns) < PERIOD_NS

        for peer in self._peers.values():
            peer.clear(_JUMPED, is_current)
            peer.heard_ns, peer.expected_until_ns = min(peer.heard_ns, self._now_ns), 0
        for frame in self._open:
            if frame.ego:
                self._on_drop(self._ego_id, PacketError("unmatched", _JUMPED))
        self._open = []
        self._newest: _OpenFrame | None = None
        self._last_ego: Arrival | None = None
        self._doubted: Arrival | None = None
        self._ego_stamps_ns: deque[int] = deque(maxlen=3)
        self._closed_ns: int | None = None
        self._stood_in_ns = self._lag_ns = 0
        self._ego_poses = PoseHistory()
        self._after_jump = True

    def _tick(self, now_ns: int) -> None:
        last_ns, self._now_ns = self._now_ns, now_ns
        if rewound(last_ns, now_ns):
            self._restart()
            self._peers, self.time = {}, FleetTime(self.time.timing)

    def _patience_ns(self) -> int:
        return max(LEAP_NS, self.time.longest_lag_ns + self._window_ns)

    def _add_ego(self, ego: Arrival) -> None:
        self._check_order(ego)
        is_believed = self.time.believes(ego.stamp_ns, ego.arrived_ns)
        now_ns, newest = self.time.at(ego.arrived_ns), self._newest
        # Only the time can jump. A leap of the ego's stamps alone is the ego's fault.
        if newest and jumped(newest.time_ns, now_ns, ego.arrived_ns - newest.opened_ns):
            self._restart(now_ns)
        self._last_ego, self.ego_clock_error_ns = ego, 0 if is_believed else ego.stamp_ns - now_ns
        self._ego_stamps_ns.append(ego.stamp_ns)
        if is_believed:
            stamp_ns = ego.stamp_ns
            self._lag_ns = min(max(now_ns - stamp_ns, 0), PERIOD_NS)
        else:
            stamp_ns = now_ns - self._lag_ns
        self._open = [frame for frame in self._open if frame.ego]
        if self._closed_ns is not None and stamp_ns <= self._closed_ns:
            # The output neither goes back nor pauses: it slows down until the ego has caught up.
            last_ns = max([self._closed_ns, *(frame.stamp_ns for frame in self._open)])
            stamp_ns = max(min(last_ns + PERIOD_NS // 2, now_ns), last_ns + _SHORTEST_WAIT_NS)
        if self._newest is None:
            for vehicle_id in self._listed:
                self._inbox(vehicle_id).expected_until_ns = ego.arrived_ns + SECOND_NS
        frame = _OpenFrame(stamp_ns, ego.arrived_ns, ego, now_ns)
        self._open = sorted([*self._open, frame], key=lambda other: other.stamp_ns)
        if self._open[-1] is frame:
            self._newest, self._stood_in_ns = frame, 0
        self._ego_poses.add(stamp_ns, ego.map_from_lidar)

    def _check_order(self, ego: Arrival) -> None:
        last, doubted, self._doubted = self._last_ego, self._doubted, None
        if last is None:
            return
        if _leaps(last, ego):
            # One wild stamp makes no frame. The next sweep tells if the stamps go on from it.
            if doubted is None or not 0 < ego.stamp_ns - doubted.stamp_ns <= SECOND_NS:
                self._doubted = ego
                step_s = (ego.stamp_ns - last.stamp_ns) / 1e9
                raise PacketError("stamp", f"{step_s:+.1f} s from the last sweep")
        elif ego.stamp_ns in self._ego_stamps_ns:
            raise PacketError("duplicate", "this stamp has come before")
        elif self._closed_ns is not None and ego.stamp_ns < min(last.stamp_ns, self._closed_ns):
            raise PacketError("late", "a later frame has been published")

    def _add_peer(self, arrival: Arrival) -> None:
        self.time.hear_peer(arrival.vehicle_id, arrival.stamp_ns, arrival.arrived_ns)
        lead_ns = arrival.stamp_ns - self.time.at(arrival.arrived_ns)
        if self.time.offset_ns is not None and abs(lead_ns) > self._patience_ns():
            raise PacketError("stamp", f"{lead_ns / 1e9:+.1f} s from the ego's; check its clock")
        peer, newest = self._inbox(arrival.vehicle_id), self._newest
        peer.note(arrival)
        # A peer is waited for only while waiting can help.
        due_ns = newest.opened_ns + arrival.stamp_ns - newest.stamp_ns if newest else self._now_ns
        if arrival.arrived_ns - due_ns <= self._deadline_ns + self._skew_ns:
            peer.expected_until_ns = arrival.arrived_ns + SECOND_NS
        if arrival.features is None:
            return
        if self._closed_ns is not None and arrival.stamp_ns < self._closed_ns - self._window_ns:
            raise PacketError("late", too_old(self._closed_ns - arrival.stamp_ns, self._window_ns))
        peer.keep(arrival)

    def _inbox(self, vehicle_id: str) -> Inbox:
        if vehicle_id not in self._peers:
            self._peers[vehicle_id] = Inbox(self.time, self._on_drop)
        return self._peers[vehicle_id]

    def _stand_in_for_ego(self, now_ns: int) -> None:
        """While the ego is silent, open frames where its sweeps would have been."""
        newest = self._newest
        if newest is None or now_ns - newest.opened_ns < self._timeout_ns:
            return
        silent_ns = (now_ns - newest.opened_ns) // PERIOD_NS * PERIOD_NS
        if silent_ns > self._stood_in_ns:
            self._stood_in_ns = silent_ns
            self.time.do_without_ego(now_ns)
            frame = _OpenFrame(newest.stamp_ns + silent_ns, newest.opened_ns + silent_ns, None)
            self._open.append(frame)

    def _ready(self, frame: _OpenFrame, now_ns: int) -> bool:
        if not self._deadline_ns or now_ns - frame.opened_ns >= self._deadline_ns:
            return True
        # Sweeps that go on while the clock stands still must not pile up.
        if self._open[-1].stamp_ns - frame.stamp_ns > self._deadline_ns + _LONGEST_PILE_NS:
            return True
        if self._closed_ns is None and not self._listed:
            return False  # who is there is not known yet, and this frame becomes the reference
        return all(
            peer.expected_until_ns <= frame.opened_ns
            or peer.has_answered(frame.stamp_ns, self._skew_ns, period_ns(self._ego_stamps_ns))
            for peer in self._peers.values()
        )

    def _close(self, frame: _OpenFrame) -> Collected | None:
        stamp_ns, ego, window_ns = frame.stamp_ns, frame.ego, self._window_ns
        nearest = {v: peer.nearest(stamp_ns, window_ns) for v, peer in self._peers.items()}
        arrivals = {v: arrival for v, arrival in nearest.items() if arrival}
        reused = frozenset(v for v, arrival in arrivals.items() if self._peers[v].is_used(arrival))
        if ego is None and arrivals.keys() == reused:
            return None
        for vehicle_id, peer in self._peers.items():
            peer.close(stamp_ns, window_ns, nearest[vehicle_id])
        if ego and abs(ego.stamp_ns - stamp_ns) <= window_ns:
            arrivals[self._ego_id] = ego
        elif ego and ego.features:
            problem = f"{(ego.stamp_ns - stamp_ns) / 1e9:+.2f} s from the time of its frame"
            self._on_drop(self._ego_id, PacketError("stamp", problem))
        map_from_ego = ego.map_from_lidar if ego else self._ego_poses.at(stamp_ns)
        after_jump, self._after_jump, self._closed_ns = self._after_jump, False, stamp_ns
        return Collected(stamp_ns, map_from_ego, arrivals, after_jump, reused)


def _leaps(last: Arrival, new: Arrival) -> bool:
    return jumped(last.stamp_ns, new.stamp_ns, new.arrived_ns - last.arrived_ns)
