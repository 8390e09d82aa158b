"""The doctor's findings, as JSON and as one screen."""

from __future__ import annotations

import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any

FORMAT_VERSION = 1
_WIDTH = 100
_MOST_SHOWN = 8


@dataclass
class VehicleReport:
    """What was found of one vehicle. None means that nothing tells."""

    cloud_topic: str | None = None
    pose_topic: str | None = None
    features_topic: str | None = None
    map_frame: str | None = None
    frames: str | None = None
    rate_hz: float | None = None
    pose_rate_hz: float | None = None
    clock_offset_s: float | None = None
    """How far its stamps run ahead of the first vehicle's, going by the times of arrival."""
    points: int | None = None
    height_m: float | None = None
    tilt_deg: float | None = None
    model: str | None = None

    def lines(self) -> list[str]:
        """Return the facts that are known, a line for each kind."""
        topics = (self.cloud_topic, self.pose_topic, self.features_topic)
        rows: dict[str, list[tuple[str, object]]] = {
            "topics": [("{}", topic) for topic in topics],
            "frames": [("{}", self.frames)],
            "timing": [
                ("sweeps at {:.1f} Hz", self.rate_hz),
                ("poses at {:.1f} Hz", self.pose_rate_hz),
                ("clock {:+.3f} s", self.clock_offset_s),
            ],
            "road": [
                ("{:.2f} m from the LiDAR", self.height_m),
                ("tilted {:.1f} degrees", self.tilt_deg),
                ("{} points a sweep", self.points),
            ],
            "model": [("{}", self.model)],
        }
        texts = {
            name: ", ".join(form.format(value) for form, value in row if value is not None)
            for name, row in rows.items()
        }
        return [f"  {name:<7} {text}" for name, text in texts.items() if text]


@dataclass
class Report:
    """Each problem says what is wrong and what to change. A note needs no change."""

    source: str
    vehicles: dict[str, VehicleReport] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    topics: dict[str, str] = field(default_factory=dict)
    """The type of each topic that could matter."""

    def vehicle(self, vehicle_id: str) -> VehicleReport:
        """Return a vehicle's part, which is made when it is first asked for."""
        return self.vehicles.setdefault(vehicle_id, VehicleReport())

    def add(self, text: str, minor: bool = False) -> None:
        """Add a problem or a note, once."""
        if text not in (*self.problems, *self.notes):
            (self.notes if minor else self.problems).append(text)

    def as_json(self) -> dict[str, Any]:
        """Return everything, as plain values."""
        return {"format_version": FORMAT_VERSION, "ok": not self.problems, **asdict(self)}

    def text(self) -> str:
        """Return the screen. Names come from anyone, so they may not steer the terminal."""
        lines = [self.source]
        for vehicle_id, vehicle in self.vehicles.items():
            lines += [vehicle_id, *vehicle.lines()]
        if not self.vehicles:
            found = [f"{topic}  {kind}" for topic, kind in self.topics.items()]
            lines += [f"  {line}" for line in _first(found, 2 * _MOST_SHOWN)]
        lines.append("")
        for label, texts in (("wrong: ", self.problems), ("note:  ", self.notes)):
            for text in _first(texts, _MOST_SHOWN):
                lines += textwrap.wrap(
                    text,
                    _WIDTH,
                    initial_indent=label,
                    subsequent_indent=" " * len(label),
                    break_long_words=False,
                    break_on_hyphens=False,
                )
        if not self.problems:
            lines.append("Nothing is wrong.")
        return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def _first(texts: list[str], most: int) -> list[str]:
    return texts[:most] + [f"and {len(texts) - most} more; see --json"] * (len(texts) > most)
