"""What time it is on the clock of the stamps, by sources that a lying encoder cannot move."""

from __future__ import annotations

from prbi_ros.link.clock import SECOND_NS, jumped
from prbi_ros.link.config import Timing

PERIOD_NS = 100_000_000
"""Of a usual LiDAR."""
_LOCALISED_NS = 2 * SECOND_NS
_TIMEOUTS_OF_LAG = 3
_LONGEST_LAG_ALONE_NS = 10 * SECOND_NS


class FleetTime:
    """Keeps the offset of the stamps' clock from the node's, which is zero on most vehicles.

    It is not for a bag played without --clock, or for sensors on GNSS time. The ego's localisation
    then gives it. Without that the ego's stamps do, unless the peers say otherwise.
    """

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.offset_ns: int | None = None
        """None until the ego has been heard."""
        self._slack_ns = 0
        self._localised: tuple[int, int] | None = None
        self._peers: dict[str, tuple[int, int]] = {}

    @property
    def longest_lag_ns(self) -> int:
        """How old the ego's own features can be when they arrive."""
        return round(_TIMEOUTS_OF_LAG * self.timing.ego_timeout_ms * 1e6)

    def at(self, now_ns: int) -> int:
        """Return the stamp of a sweep that is made at this time of the node."""
        return now_ns + (self.offset_ns or 0)

    def latest_at(self, now_ns: int) -> int:
        """Return the latest that `at` can truly be. An offset hides the delay of its source."""
        return self.at(now_ns) + self._slack_ns

    def hear_localisation(self, stamp_ns: int, now_ns: int) -> bool:
        """Take the stamp of the ego's newest pose, and say whether time has jumped."""
        last, self._localised = self._localised, (stamp_ns, now_ns)
        return last is not None and jumped(last[0], stamp_ns, now_ns - last[1])

    def hear_peer(self, vehicle_id: str, stamp_ns: int, now_ns: int) -> None:
        """Take a peer's stamp, which is its vote on the time."""
        self._peers = {v: vote for v, vote in self._peers.items() if vote[1] > now_ns - SECOND_NS}
        self._peers[vehicle_id] = stamp_ns - now_ns, now_ns

    def believes(self, stamp_ns: int, now_ns: int) -> bool:
        """Take a stamp of the ego's features, and say whether it can be the time of a sweep."""
        own = stamp_ns - now_ns
        claimed = 0 if self._fits(own, 0) else own
        if self._localised and self._is_localised(now_ns):
            by_pose = self._localised[0] - self._localised[1]
            on_node_clock = self._fits(by_pose, 0)
            self._set(max(by_pose, 0) if on_node_clock else by_pose, not on_node_clock)
            if not self._holds(own) and not claimed and self._voted(own, by_pose, now_ns, True):
                self._set(0, False)
        elif claimed and self._voted(0, own, now_ns, False):
            self._set(0, False)
        elif (
            self.offset_ns is None
            or self._holds(own)
            or self._voted(own, self.offset_ns, now_ns, True)
        ):
            self._set(claimed, bool(claimed))
        # With no peer to lose, old boxes from a slow encoder are better than none.
        is_slow = 0 < self.at(now_ns) - stamp_ns < _LONGEST_LAG_ALONE_NS
        return self._holds(own) or (is_slow and not self._votes(now_ns))

    def do_without_ego(self, now_ns: int) -> None:
        """Return to the node's clock if the peers are on it, and only the ego's stamps were not."""
        offset_ns = self.offset_ns
        if (
            offset_ns
            and not self._is_localised(now_ns)
            and self._voted(0, offset_ns, now_ns, False)
        ):
            self._set(0, False)

    def _is_localised(self, now_ns: int) -> bool:
        return self._localised is not None and now_ns - self._localised[1] < _LOCALISED_NS

    def _votes(self, now_ns: int) -> list[int]:
        return [offset for offset, at_ns in self._peers.values() if at_ns > now_ns - SECOND_NS]

    def _voted(self, one_ns: int, other_ns: int, now_ns: int, if_alone: bool) -> bool:
        """Say whether most of the peers' offsets are nearer to one than to the other."""
        votes = self._votes(now_ns)
        ayes = sum(abs(vote - one_ns) < abs(vote - other_ns) for vote in votes)
        return 2 * ayes > len(votes) if votes else if_alone

    def _set(self, offset_ns: int, is_foreign: bool) -> None:
        self.offset_ns, self._slack_ns = offset_ns, PERIOD_NS * is_foreign

    def _holds(self, own_ns: int) -> bool:
        return self._fits(own_ns, self.latest_at(0))

    def _fits(self, own_ns: int, offset_ns: int) -> bool:
        return -self.longest_lag_ns <= own_ns - offset_ns <= self.timing.max_skew_ms * 1e6
