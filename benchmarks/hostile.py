"""Malformed messages, and a vehicle at 20 times its rate: is there a gap in the output?

The malformed messages come under many ids, each within the rate limit, so that all are examined.
"""

import math
import sys
import time
import zlib
from dataclasses import replace

import numpy as np
import rig

FLOOD = 20
FORGED_IDS = 20


def malformed(packet, rng):
    """Return one of the ways to break a good packet."""
    payload = np.frombuffer(packet.payload, np.uint8).copy()
    payload[rng.integers(len(payload))] ^= 0xFF
    changes = [
        {"model_id": "another"},
        {"channels": int(rng.integers(9, 2**32))},
        {"coverage": packet.coverage[1:]},
        {"step": math.nan},
        {"ground_z": math.inf},
        {"grid": replace(packet.grid, x=1e300)},
        {"encoding": "pickle"},
        {"payload": payload.tobytes()},
        {"payload": rng.bytes(5000)},
        {"payload": BOMB},
        {"payload": bytes(40_000)},
        {"vehicle_id": "somebody_else"},
    ]
    kind = rng.integers(len(changes) + 1)
    cue = rig.feature_cue(packet)
    if kind == len(changes):
        return replace(cue, raw=cue.raw[: rng.integers(12, 300)])
    return replace(cue, raw=rig.feature_cue(replace(packet, **changes[kind])).raw)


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
    bad = [[malformed(packet, rng) for packet in forged] for _ in range(args.frames)]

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
                due = cues.values() if slot == 0 else [cues[flooder]]
                station.publish([*due, *bad[index][slot::FLOOD]], stamp_ns)
        station.wait(2.5)
        alive = fusion.poll() is None

    whole = sum(set(orderly) <= set(report.status.received) for report in station.reports())
    figures = {
        "frames": args.frames,
        "published": len(station.raw_reports),
        "frames_with_every_orderly_vehicle": whole,
        "malformed_sent": args.frames * FORGED_IDS,
        "flood_sent": args.frames * FLOOD,
        "dropped": station.dropped(),
        "latency_p99_ms": float(station.health["latency_p99_ms"]),
        "alive": alive,
    }
    return rig.verdict(figures, alive and whole == args.frames)


if __name__ == "__main__":
    sys.exit(main())
