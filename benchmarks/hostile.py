"""Malformed messages, and a vehicle at 20 times its rate: is there a gap in the output?

The malformed messages come under many ids, each within the rate limit, so that all are examined.
"""

import math
import sys
import time
import zlib
from collections import Counter
from dataclasses import replace

import numpy as np
import rig

from prbi_ros.link.admission import QUEUED
from prbi_ros.link.config import Limits

FLOOD = 20
FORGED_IDS = 20
LEAST_READ = 0.99
"""Of the flood. While the node is busy, the middleware keeps only `QUEUED` messages a topic."""


def malformed(packet, rng):
    """Break a good packet in one of many ways, and say under which cause it must be counted."""
    cut = packet.payload[: rng.integers(len(packet.payload) // 2, len(packet.payload))]
    changes = [
        ("model", {"model_id": "another"}),
        ("shape", {"channels": int(rng.integers(9, 2**32))}),
        ("shape", {"coverage": packet.coverage[1:]}),
        ("encoding", {"step": math.nan}),
        ("pose", {"ground_z": math.inf}),
        ("pose", {"grid": replace(packet.grid, x=1e300)}),
        ("encoding", {"encoding": "pickle"}),
        ("payload", {"payload": cut}),
        ("payload", {"payload": rng.bytes(5000)}),
        ("payload", {"payload": BOMB}),
        ("size", {"payload": bytes(40_000)}),
        ("identity", {"vehicle_id": "somebody_else"}),
    ]
    kind = rng.integers(len(changes) + 1)
    cue = rig.feature_cue(packet)
    if kind == len(changes):
        return "malformed", replace(cue, raw=cue.raw[: rng.integers(12, 300)])
    cause, change = changes[kind]
    return cause, replace(cue, raw=rig.feature_cue(replace(packet, **change)).raw)


BOMB = zlib.compress(bytes(15_000_000))


def main() -> int:
    flags = rig.parser(__doc__, frames=500)
    args = flags.parse_args()
    scene = {"seed": args.seed, "attack.name": "none", "source.frames": min(args.frames, 100)}
    plan, frames = rig.prepare(scene)
    *orderly, flooder = ids = plan.source.vehicle_ids
    good = [{v: rig.feature_cue(frame.clean[v]) for v in ids} for frame in frames]
    rng = np.random.default_rng(args.seed)
    forged = [
        replace(frames[0].clean[flooder], vehicle_id=f"forged_{i}") for i in range(FORGED_IDS)
    ]
    broken = [[malformed(packet, rng) for packet in forged] for _ in range(args.frames)]
    bad = [[cue for _, cue in frame] for frame in broken]
    expected = Counter(cause for frame in broken for cause, _ in frame)

    with rig.on_loopback(), rig.node("fusion", ids[0]) as fusion:
        station = rig.Station(ids[0])
        station.connect([*good[0].values(), *bad[0]])
        station.until(lambda: station.health)
        start_ns = time.time_ns()
        for index in range(args.frames):
            cues = rig.there_and_back(good, index)
            for slot in range(FLOOD):
                stamp_ns = start_ns + index * rig.PERIOD_NS + slot * rig.PERIOD_NS // FLOOD
                station.wait_until(stamp_ns)
                due = reversed(cues.values()) if slot == 0 else [cues[flooder]]
                station.publish([*due, *bad[index][slot::FLOOD]], stamp_ns)
        took_s = (time.time_ns() - start_ns) / 1e9
        station.wait(2.5)
        alive = fusion.poll() is None

    own = [report for report in station.reports() if not report.status.ego_missing]
    whole = sum(set(orderly) <= set(report.status.received) for report in own)
    dropped, flood = station.dropped(), args.frames * FLOOD
    refused = {k: n for k, n in dropped.items() if k not in {"rate", *rig.UNTIMELY}}
    accepted = {v: int(station.health[f"vehicle.{v}.accepted"]) for v in ids}
    figures = {
        "frames": args.frames,
        "published": len(own),
        "frames_with_every_orderly_vehicle": whole,
        "malformed_sent": dict(expected),
        "flood_sent": flood,
        "accepted": accepted,
        "dropped": dropped,
        "latency_p99_ms": float(station.health["latency_p99_ms"]),
    }
    read = dropped.get("rate", 0) + accepted[flooder]
    checks = {
        "the node lives": alive,
        "every frame has every orderly vehicle": whole == args.frames,
        "every orderly message is accepted": all(accepted[v] == args.frames for v in orderly),
        "every malformed message is counted under its cause": refused == expected,
        "the flood is cut to the limit": accepted[flooder]
        <= Limits().max_rate_hz * took_s + QUEUED,
        "the rest of the flood is counted": LEAST_READ * flood <= read <= flood,
    }
    return rig.verdict(figures, checks)


if __name__ == "__main__":
    sys.exit(main())
