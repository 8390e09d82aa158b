"""Finds a topic's messages by their stamps, without holding them in memory."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Container, Iterator
from typing import Any, NamedTuple

from prbi_ros.link.messages import CLOUD, POSES, stamp_of
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.findings import warn

_SAME_PASS_NS = 200_000_000
_LONGEST_SKIP = 20


class Entry(NamedTuple):
    """Where one message is."""

    stamp_ns: int
    logged_ns: int
    position: int
    """Counts the topic's messages in log order."""


class Timeline:
    """The messages of one topic that `keep` accepts."""

    def __init__(self, bag: Bag, topic: str, keep: Callable[[Any], bool] = bool) -> None:
        self.topic = topic
        self.entries: list[Entry] = []
        """In log order."""
        self._bag = bag
        self._logged_ns: list[int] = []
        for _, logged_ns, data in bag.raw([topic]):
            if keep(message := bag.decode(topic, data)):
                self.entries.append(Entry(stamp_of(message), logged_ns, len(self._logged_ns)))
            self._logged_ns.append(logged_ns)
        self.total = len(self._logged_ns)
        if bag.topics.get(topic) in (CLOUD, *POSES):
            self._restamp()
        self._by_stamp = sorted(self.entries)
        self._reader: Iterator[tuple[str, int, bytes]] | None = None
        self._position = 0

    def keep(self, positions: Container[int]) -> None:
        """Forget all other messages."""
        self.entries = [entry for entry in self.entries if entry.position in positions]
        self._by_stamp = sorted(self.entries)

    def lag_ns(self) -> int:
        """Return how long after its stamp a message is usually logged."""
        lags_ns = sorted(entry.logged_ns - entry.stamp_ns for entry in self.entries)
        return lags_ns[len(lags_ns) // 2]

    def near(self, moment: Entry, skew_ns: int) -> list[Entry]:
        """Return the messages stamped within `skew_ns` of another one, the nearest first.

        A bag that was recorded over a loop holds each stamp several times. The log time decides.
        """
        first = bisect.bisect_left(self._by_stamp, (moment.stamp_ns - skew_ns,))
        last = bisect.bisect_left(self._by_stamp, (moment.stamp_ns + skew_ns + 1,))
        apart_ns = {e: abs(e.logged_ns - moment.logged_ns) for e in self._by_stamp[first:last]}
        limit_ns = min(apart_ns.values(), default=0) + _SAME_PASS_NS
        return sorted(
            (entry for entry, apart in apart_ns.items() if apart <= limit_ns),
            key=lambda entry: (abs(entry.stamp_ns - moment.stamp_ns), apart_ns[entry]),
        )

    def message(self, entry: Entry) -> Any:
        """Read one message. Reading in log order is fastest."""
        if self._reader is None or not 0 <= entry.position - self._position <= _LONGEST_SKIP:
            self._reader = self._bag.raw([self.topic], entry.logged_ns)
            self._position = bisect.bisect_left(self._logged_ns, entry.logged_ns)
        for _ in range(entry.position - self._position + 1):
            _, _, data = next(self._reader)
        self._position = entry.position + 1
        return self._bag.decode(self.topic, data)

    def _restamp(self) -> None:
        """Go by the log time where a driver left its stamps at zero, or at one value."""
        stamps = [entry.stamp_ns for entry in self.entries]
        stuck = len(stamps) > 2 and len(set(stamps)) == 1
        # A simulation's first stamp is zero by right.
        if stuck or stamps.count(0) > 1:
            self.entries = [
                entry._replace(stamp_ns=entry.logged_ns) if stuck or not entry.stamp_ns else entry
                for entry in self.entries
            ]
            count = len(stamps) if stuck else stamps.count(0)
            what = "one and the same stamp" if stamps[0] and stuck else "a stamp of zero"
            warn(
                f"{count} messages on {self.topic} have {what}, so their log time is used. Have "
                "the driver stamp them"
            )
