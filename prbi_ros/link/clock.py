"""The one rule for a jump in time, as when a bag loops or a simulator restarts."""

from __future__ import annotations

SECOND_NS = 1_000_000_000
REWIND_NS = 250_000_000
"""A smaller step back is a message out of order."""
LEAP_NS = 2 * SECOND_NS
"""A smaller gain on the receiver's clock is a delay that has ended."""


def rewound(last_ns: int | None, stamp_ns: int, in_order: bool = False) -> bool:
    """Say whether time has jumped back. In a stream that is `in_order`, any step back says so."""
    return last_ns is not None and stamp_ns < last_ns - (0 if in_order else REWIND_NS)


def jumped(last_ns: int | None, stamp_ns: int, elapsed_ns: int) -> bool:
    """Say whether stamps went back, or leapt ahead of the time that passed. A silence is none."""
    if last_ns is None:
        return False
    return rewound(last_ns, stamp_ns) or stamp_ns - last_ns - elapsed_ns > LEAP_NS
