"""The colours and words in which RViz and the demo's pictures tell an outcome."""

from __future__ import annotations

import math

from prbi_ros.defense.base import Mode, Outcome, Status, Trust, Verdict
from prbi_ros.geometry import boxes

Colour = tuple[int, int, int]

BACKGROUND: Colour = (13, 17, 23)
PANEL: Colour = (20, 26, 36)
RING: Colour = (48, 60, 78)
TEXT: Colour = (230, 237, 243)
MUTED: Colour = (139, 152, 168)
LABEL: Colour = (84, 98, 120)
ATTACKED: Colour = (255, 146, 72)
DEFENDED: Colour = (74, 222, 128)
_YELLOW: Colour = (250, 214, 60)
_RED: Colour = (255, 70, 104)

UNCHECKED, FAULTY = "unchecked", "faulty"
OBJECTS: dict[Status | None, Colour] = {
    Status.CONFIRMED: DEFENDED,
    Status.SEEN_BY_ONE: (70, 205, 230),
    Status.DISPUTED: _YELLOW,
    Status.PREDICTED: (178, 140, 255),
    Status.REJECTED: (226, 62, 78),
    None: (214, 222, 232),
}
"""None is an object from a defense that does not judge single objects."""
VEHICLES: dict[str, Colour] = {
    Verdict.TRUSTED.value: (88, 166, 255),
    Verdict.PENDING.value: (200, 205, 215),
    Verdict.SUSPECT.value: _YELLOW,
    FAULTY: (240, 130, 220),
    Verdict.EXCLUDED.value: _RED,
    UNCHECKED: MUTED,
}
"""By `standing`."""
MODES: dict[Mode, Colour] = {
    Mode.VERIFIED: DEFENDED,
    Mode.UNCHECKED: TEXT,
    Mode.IDENTIFYING: _YELLOW,
    Mode.DEGRADED: _RED,
}
CLASSES = {
    boxes.CAR: "car",
    boxes.TRUCK: "truck",
    boxes.BUS: "bus",
    boxes.MOTORCYCLE: "motorcycle",
    boxes.BICYCLE: "bicycle",
    boxes.PEDESTRIAN: "pedestrian",
}
_NOTABLE_M, _NOTABLE_DEG, _NOTABLE_MS = 0.3, 0.5, 30  # an honest fix and clock wander by less


def status_name(status: Status | None) -> str:
    """Return a status in words."""
    return status.value.replace("_", " ") if status else UNCHECKED


def statuses(outcome: Outcome) -> list[Status | None]:
    """Return the status of each published box."""
    judged = outcome.support[: len(outcome.boxes)]
    return [support.status for support in judged] or [None] * len(outcome.boxes)


def standing(trust: Trust | None) -> str:
    """Return a vehicle's verdict, or `faulty` if it cannot be placed and is not convicted."""
    if trust is None:
        return UNCHECKED
    is_lost = trust.offset is not None and not trust.offset.placed
    return FAULTY if is_lost and trust.verdict is not Verdict.EXCLUDED else trust.verdict.value


def repairs(trust: Trust | None) -> str:
    """Say by how much a vehicle's pose and clock are corrected. Empty if hardly at all."""
    if trust is None or trust.offset is None or not trust.offset.placed:
        return ""
    offset = trust.offset
    amounts = (
        (math.hypot(offset.x_m, offset.y_m), _NOTABLE_M, "{:.1f} m"),
        (abs(math.degrees(offset.yaw_rad)), _NOTABLE_DEG, "{:.1f} deg"),
        (abs(offset.clock_s) * 1e3, _NOTABLE_MS, "{:.0f} ms"),
    )
    told = [form.format(amount) for amount, least, form in amounts if amount >= least]
    return f"off by {', '.join(told)}" if told else ""
