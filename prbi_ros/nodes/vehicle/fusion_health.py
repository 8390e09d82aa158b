"""What the fusion node says of itself on /diagnostics."""

from __future__ import annotations

import math
import time
from collections import deque

import numpy as np

from prbi_ros.defense.base import Mode, Outcome
from prbi_ros.link.admission import CAUSES, Drops
from prbi_ros.link.topics import features_topic
from prbi_ros.nodes.vehicle.diagnostics import Health
from prbi_ros.nodes.vehicle.fleet import Fleet
from prbi_ros.nodes.vehicle.inputs import SILENCE_S

_LATENCIES = 1000
_SLOW_MS = 100.0
_LATE_MS = 300.0
"""From the stamp, which a driver may take at the start of a sweep of 100 ms."""
_ROUTINE_CAUSES = ("duplicate", "late", "unmatched", "distance")
_ROUTINE_DROPS_HZ = 5.0


class FusionHealth:
    """Gathers the figures of one period."""

    def __init__(self, ego_id: str, fleet: Fleet, drops: Drops) -> None:
        self._ego_id, self._fleet, self._drops = ego_id, fleet, drops
        self._outcome: Outcome | None = None
        self._ego_missing = False
        self._published_s = time.monotonic()
        self._latencies_ms: deque[float] = deque(maxlen=_LATENCIES)
        self._frames = self._frames_before = 0
        self._slowest_ms = 0.0
        self._accepted_before: dict[str, int] = {}
        self.resets = 0

    def add(self, outcome: Outcome, ego_missing: bool, latency_ms: float, took_ms: float) -> None:
        """Note a frame that was published `latency_ms` after its sweep."""
        self._slowest_ms = max(self._slowest_ms, took_ms)
        self._outcome, self._ego_missing = outcome, ego_missing
        self._published_s = time.monotonic()
        self._latencies_ms.append(latency_ms)
        self._frames += 1

    def has_output(self) -> bool:
        """Say whether frames are coming out."""
        return self._outcome is not None and time.monotonic() - self._published_s < SILENCE_S

    def report(self, period_s: float, is_active: bool) -> Health:
        """End a period."""
        outcome, senders = self._outcome, self._fleet.senders
        frames, self._frames_before = self._frames - self._frames_before, self._frames
        latencies_ms = list(self._latencies_ms)
        latest_ms = max(latencies_ms[-frames:]) if frames else 0.0
        slowest_ms, self._slowest_ms = self._slowest_ms, 0.0
        values: dict[str, object] = {
            "mode": outcome.mode.value if outcome else "waiting",
            "excluded": " ".join(sorted(outcome.excluded)) if outcome else "",
            "frames": self._frames,
            "rate_hz": frames / period_s,
            "latency_ms": latest_ms,
            "processing_ms": slowest_ms,
            "latency_p99_ms": float(np.percentile(latencies_ms, 99)) if latencies_ms else 0.0,
            "resets": self.resets,
            "vehicles": len(senders),
            **{f"dropped.{cause}": self._drops.by_cause[cause] for cause in CAUSES},
        }
        for vehicle_id, sender in sorted(senders.items()):
            accepted = max(sender.accepted - self._accepted_before.get(vehicle_id, 0), 0)
            values[f"vehicle.{vehicle_id}.rate_hz"] = accepted / period_s
            values[f"vehicle.{vehicle_id}.accepted"] = sender.accepted
            values[f"vehicle.{vehicle_id}.lost"] = sender.lost
            trust = outcome.trust.get(vehicle_id) if outcome else None
            if trust and (offset := trust.offset):
                values[f"vehicle.{vehicle_id}.offset_m"] = math.hypot(offset.x_m, offset.y_m)
                values[f"vehicle.{vehicle_id}.clock_ms"] = offset.clock_s * 1e3
        self._accepted_before = {v: sender.accepted for v, sender in senders.items()}
        health = Health(values)
        if not is_active:
            self._drops.report()
            self._published_s = time.monotonic()
            return Health({**values, "mode": "inactive"}, warnings=["inactive: no output"])
        self._add_output_problems(health)
        if slowest_ms > _SLOW_MS:
            health.warnings.append(f"a frame took {slowest_ms:.0f} ms")
        if latest_ms > _LATE_MS:
            health.warnings.append(f"a frame came out {latest_ms:.0f} ms after its sweep")
        self._add_input_problems(health, period_s)
        return health

    def _add_output_problems(self, health: Health) -> None:
        if time.monotonic() - self._published_s > SILENCE_S:
            health.errors.append(
                f"no output: no usable features on {features_topic(self._ego_id)}. Check that the "
                "ego's encoder runs and has both inputs, and that ego_id is its vehicle_id"
            )
        elif outcome := self._outcome:
            if self._ego_missing:
                health.warnings.append(
                    "the ego's LiDAR is silent or its sweeps are refused: the output is from its "
                    "peers, and is not verified"
                )
            elif outcome.mode is Mode.DEGRADED:
                health.warnings.append("degraded: the output could not be verified")
            if outcome.excluded:
                health.warnings.append(f"excluded: {', '.join(sorted(outcome.excluded))}")
            trust = sorted(outcome.trust.items())
            if lost := [v for v, t in trust if t.offset and not t.offset.placed]:
                health.warnings.append(f"cannot place {', '.join(lost)}: check pose and clock")

    def _add_input_problems(self, health: Health, period_s: float) -> None:
        drops = self._drops.report()
        for vehicle_id, (count, reason) in sorted(drops.items()):
            # Any radio delivers a message late now and then.
            if not reason.startswith(_ROUTINE_CAUSES) or count >= _ROUTINE_DROPS_HZ * period_s:
                health.warnings.append(f"dropped {count} from {vehicle_id} ({reason})")
        now_s = time.monotonic()
        silent = [
            features_topic(vehicle_id)
            for vehicle_id, sender in sorted(self._fleet.senders.items())
            if now_s - sender.heard_s > SILENCE_S and vehicle_id not in drops
        ]
        if silent:
            health.warnings.append(
                f"nothing on {', '.join(silent)}: out of range, or its encoder is down, lacks an "
                "input, or has another ROS_DOMAIN_ID"
            )
        if self._fleet.turned_away:
            health.warnings.append(f"{self._fleet.turned_away} vehicles over limits.max_vehicles")
