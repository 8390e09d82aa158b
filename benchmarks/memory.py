"""The fusion node's memory over a long drive, on which vehicles come and go under new ids.

It runs on simulated time, as fast as the node answers.
"""

import sys
from dataclasses import replace

import rig
from rosgraph_msgs.msg import Clock
from tqdm import tqdm

from prbi_ros.nodes import convert

NEW_ID_FRAMES = 50
PATIENCE_S = 5.0
LEAST_IDS = 0.95
"""A guest may leave before discovery has found it."""
WARM_UP_SHARE = 0.1
MOST_GROWTH = 0.05


def main() -> int:
    args = rig.parser(__doc__, frames=20_000).parse_args()
    plan, frames = rig.prepare({"seed": args.seed, "attack.name": "none"})
    ego_id, *peers = plan.source.vehicle_ids
    names = {v: v for v in plan.source.vehicle_ids}
    memory_mb, seen = [], set()

    params = {"use_sim_time": True, "limits__max_rate_hz": 1000}
    with rig.on_loopback(), rig.node("fusion", ego_id, **params) as fusion:
        station = rig.Station(ego_id)
        clock = station.node.create_publisher(Clock, "/clock", 10)
        station.connect(map(rig.feature_cue, frames[0].clean.values()))
        station.until(lambda: station.health and clock.get_subscription_count())
        clock.publish(Clock(clock=convert.time_message(10 * rig.PERIOD_NS)))
        station.wait(0.5)
        published, ids = 0, len(names)
        for index in (progress := tqdm(range(args.frames), "frames", mininterval=5)):
            if index % NEW_ID_FRAMES == 1:
                peer = peers[index // NEW_ID_FRAMES % len(peers)]
                topic = rig.features_topic(names[peer])
                station.node.destroy_publisher(station.publishers.pop(topic))
                names[peer], ids = f"guest_{index}", ids + 1
                memory_mb.append(rig.memory_mb(fusion))
                progress.set_postfix(MB=memory_mb[-1], refresh=False)
            packets = rig.there_and_back(frames, index).clean
            cues = [rig.feature_cue(replace(p, vehicle_id=names[v])) for v, p in packets.items()]
            station.advertise(cues)
            stamp_ns = (index + 10) * rig.PERIOD_NS
            # A frame ahead, since nothing orders the clock's message before the features.
            clock.publish(Clock(clock=convert.time_message(stamp_ns + rig.PERIOD_NS)))
            station.publish(reversed(cues), stamp_ns)
            station.until(lambda: station.raw_reports, PATIENCE_S)
            if fusion.poll() is not None:
                sys.exit("the fusion node ended")
            for report in station.reports():
                seen.update(report.status.received)
                published += 1
            station.raw_reports.clear()
        station.wait(2.5)

    settled_mb = memory_mb[int(WARM_UP_SHARE * len(memory_mb)) :]
    growth = max(settled_mb) / min(settled_mb) - 1
    figures = {
        "frames": args.frames,
        "published": published,
        "vehicle_ids": ids,
        "vehicle_ids_fused": len(seen),
        "dropped": station.dropped(),
        "memory_mb": {"first": memory_mb[0], "after_warm_up": settled_mb[0], "last": memory_mb[-1]},
        "spread_after_warm_up": round(growth, 4),
    }
    checks = {
        "the memory is level": growth <= MOST_GROWTH,
        "every frame comes out": published == args.frames,
        "the guests reach the defense": len(seen) >= LEAST_IDS * ids,
        "those that left are forgotten": int(station.health["vehicles"]) == len(names),
        "no message is refused": station.dropped().keys() <= rig.UNTIMELY,
    }
    return rig.verdict(figures, checks)


if __name__ == "__main__":
    sys.exit(main())
