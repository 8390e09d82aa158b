"""What one sender may make the receiver do, and the count of what it was refused. Needs no ROS."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from prbi_ros.errors import PacketError
from prbi_ros.link.arrivals import Arrival
from prbi_ros.link.messages import packet_of
from prbi_ros.perception.codec import max_payload_bytes
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.packet import FeatureSpec

CAUSES = (
    *("rate", "size", "malformed", "identity", "frame", "model", "shape", "pose", "encoding"),
    *("payload", "stamp", "duplicate", "late", "unmatched", "superseded", "distance"),
    *("cloud", "inactive"),
)
"""Why a message can be dropped, in the order of the checks."""

QUEUED = 40
"""So many of a peer's messages can wait while the node is busy, and so many may come at once."""

_OTHER_FIELDS_BYTES = 1024
_REORDERED, _LONGEST_GAP = 10, 1000


def max_message_bytes(spec: FeatureSpec) -> int:
    """Return the size of the largest serialised `BevFeature` that is looked at."""
    return max_payload_bytes(spec) + spec.cells**2 // 8 + _OTHER_FIELDS_BYTES


def arrival_of(message: Any, now_ns: int, model: PerceptionModel, map_frame: str) -> Arrival:
    """Check every field of a `BevFeature` but its id, or raise a `PacketError`."""
    if message.header.frame_id != map_frame:
        frame = message.header.frame_id[:64]
        raise PacketError("frame", f"its pose is in {frame!a}, and map_frame is {map_frame!r}")
    if message.header.stamp.sec < 0 or message.header.stamp.nanosec >= 10**9:
        raise PacketError("stamp", "it is not a time")
    packet = packet_of(message)
    if packet.payload and not packet.encoding:
        raise PacketError("encoding", "a payload without an encoding")
    features = model.unpacked(packet) if packet.encoding else None
    return Arrival(packet.vehicle_id, packet.stamp_ns, now_ns, packet.map_from_lidar, features)


@dataclass(eq=False)
class Sender:
    """The receiver's account of one vehicle's topic."""

    heard_s: float
    """When its last good message came, or when listening began."""
    useful_s: float = 0.0
    """When it was last in a frame and not excluded, or when listening began."""
    accepted: int = 0
    lost: int = 0
    _tokens: float = QUEUED
    _filled_s: float = 0.0
    _sequence: int | None = None

    def spend(self, now_s: float, max_rate_hz: float) -> None:
        """Pay for one message, or raise a `PacketError`."""
        self._tokens = min(self._tokens + (now_s - self._filled_s) * max_rate_hz, QUEUED)
        self._filled_s = now_s
        if self._tokens < 1:
            self._sequence = None  # what we refuse was not lost
            raise PacketError("rate", f"over {max_rate_hz:g} messages a second")
        self._tokens -= 1

    def accept(self, now_s: float, sequence: int) -> None:
        """Note a good message, and those missing before it."""
        self.heard_s = now_s
        self.accepted += 1
        ahead = _LONGEST_GAP if self._sequence is None else sequence - self._sequence
        if 0 < ahead < _LONGEST_GAP:
            self.lost += ahead - 1
        if not -_REORDERED < ahead <= 0:  # a large step back is a restart
            self._sequence = sequence


@dataclass
class Drops:
    """Dropped messages by cause, and each sender's latest since the last report."""

    by_cause: Counter[str] = field(default_factory=Counter)
    _recent: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, vehicle_id: str, error: PacketError) -> None:
        """Count one drop."""
        self.by_cause[error.cause] += 1
        if error.cause == "superseded":
            return  # a peer that sweeps faster than the ego is no problem to report
        count, _ = self._recent.get(vehicle_id, (0, ""))
        self._recent[vehicle_id] = count + 1, str(error)

    def report(self) -> dict[str, tuple[int, str]]:
        """Return each sender's number of drops since the last call, and the latest reason."""
        recent, self._recent = self._recent, {}
        return recent
