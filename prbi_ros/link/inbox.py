"""One peer's recent messages, of which each frame takes one."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from itertools import pairwise
from statistics import median_low

from prbi_ros.errors import PacketError
from prbi_ros.link.arrivals import Arrival, OnDrop
from prbi_ros.link.fleet_time import PERIOD_NS, FleetTime

_BUFFERED = 32


class Inbox:
    """Every message that leaves it without having been in a frame is counted as a drop."""

    def __init__(self, time: FleetTime, on_drop: OnDrop) -> None:
        self._time, self._on_drop = time, on_drop
        self._kept: list[Arrival] = []
        self._used: set[Arrival] = set()
        self._stamps_ns: deque[int] = deque(maxlen=2 * _BUFFERED)
        self.heard_ns = 0
        self.expected_until_ns = 0
        """Until when a frame that may wait does so for this peer."""

    def note(self, arrival: Arrival) -> None:
        """Note a message's stamp, or raise a `PacketError` if it is a repetition."""
        if arrival.stamp_ns in self._stamps_ns:
            raise PacketError("duplicate", "this stamp has come before")
        self._stamps_ns.append(arrival.stamp_ns)
        self.heard_ns = arrival.arrived_ns

    def keep(self, arrival: Arrival) -> None:
        """Keep features for the frames to come."""
        self._kept.append(arrival)
        if len(self._kept) > _BUFFERED:
            self._discard(self._kept[0], "unmatched", "no sweep of the ego is near its stamp")

    def has_answered(self, stamp_ns: int, skew_ns: int, usual_period_ns: int) -> bool:
        """Say whether the message nearest to a frame has come, so that waiting is of no use."""
        near_ns = min(period_ns(self._stamps_ns, usual_period_ns) // 2, skew_ns)
        return any(abs(sent_ns - stamp_ns) <= near_ns for sent_ns in self._stamps_ns)

    def nearest(self, stamp_ns: int, window_ns: int) -> Arrival | None:
        """Return the features for a frame: the newest, unless the frame itself is older."""

        def apart_ns(arrival: Arrival) -> int:
            return abs(self._swept_ns(arrival) - stamp_ns)

        def fits(arrival: Arrival) -> bool:
            """A clock that is too far ahead does not come right by waiting."""
            ahead_ns = arrival.stamp_ns - min(stamp_ns, self._swept_ns(arrival))
            return max(apart_ns(arrival), ahead_ns) <= window_ns

        near = filter(fits, self._kept)
        return min(near, key=lambda arrival: (apart_ns(arrival), -arrival.stamp_ns), default=None)

    def is_used(self, arrival: Arrival) -> bool:
        """Say whether a message has been in a frame."""
        return arrival in self._used

    def close(self, stamp_ns: int, window_ns: int, taken: Arrival | None) -> None:
        """End a frame that took `taken`, and drop what no later frame can use."""
        if taken:
            self._used.add(taken)
        for old in list(self._kept):
            swept_ns = self._swept_ns(old)
            if taken and swept_ns < self._swept_ns(taken):
                self._discard(old, "superseded", "a newer one was used")
            elif swept_ns < stamp_ns - window_ns:
                if (ahead_ns := old.stamp_ns - swept_ns) > window_ns:
                    problem = f"its clock is at least {ahead_ns / 1e6:.0f} ms ahead"
                    self._discard(old, "stamp", problem)
                else:
                    self._discard(old, "late", too_old(stamp_ns - swept_ns, window_ns))

    def clear(self, why: str, keep: Callable[[Arrival], bool] = lambda _: False) -> None:
        """Drop everything, except what `keep` accepts."""
        for old in [arrival for arrival in self._kept if not keep(arrival)]:
            self._discard(old, "unmatched", why)
        self._stamps_ns = deque((a.stamp_ns for a in self._kept), self._stamps_ns.maxlen)

    def _swept_ns(self, arrival: Arrival) -> int:
        """No sweep is made after its features have arrived, whatever its stamp says."""
        return min(arrival.stamp_ns, self._time.latest_at(arrival.arrived_ns))

    def _discard(self, arrival: Arrival, cause: str, detail: str) -> None:
        self._kept.remove(arrival)
        if arrival not in self._used:
            self._on_drop(arrival.vehicle_id, PacketError(cause, detail))
        self._used.discard(arrival)


def period_ns(stamps_ns: Iterable[int], otherwise_ns: int = PERIOD_NS) -> int:
    """Return the usual step between a LiDAR's stamps, of which some may be missing."""
    steps_ns = [later - earlier for earlier, later in pairwise(sorted(stamps_ns))]
    return median_low(steps_ns or [otherwise_ns])


def too_old(age_ns: int, window_ns: int) -> str:
    """Explain why features came too late for the defense."""
    return (
        f"{age_ns / 1e6:.0f} ms old at the next frame, and this defense takes "
        f"{window_ns / 1e6:.0f}; check the radio and its clock, or raise timing.deadline_ms"
    )
