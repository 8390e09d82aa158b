"""The fusion node's memory over a long drive, on which vehicles come and go under new ids.

It runs on simulated time, as fast as the node answers.
"""

import itertools
import sys
from dataclasses import replace

import rig
from rosgraph_msgs.msg import Clock
from tqdm import tqdm

from prbi_ros.nodes import convert

NEW_ID_FRAMES = 50
TICK_S = 0.05
MOST_TICKS = 100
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
        published, times_ns = 0, itertools.count(10 * rig.PERIOD_NS, rig.PERIOD_NS)
        for index in (progress := tqdm(range(args.frames), "frames", mininterval=5)):
            if index % NEW_ID_FRAMES == 1:
                peer = peers[index // NEW_ID_FRAMES % len(peers)]
                topic = rig.features_topic(names[peer])
                station.node.destroy_publisher(station.publishers.pop(topic))
                names[peer] = f"guest_{index}"
                memory_mb.append(rig.memory_mb(fusion))
                progress.set_postfix(MB=memory_mb[-1], refresh=False)
            packets = rig.there_and_back(frames, index).clean
            cues = [rig.feature_cue(replace(p, vehicle_id=names[v])) for v, p in packets.items()]
            station.advertise(cues)
            station.publish(reversed(cues), (index + 10) * rig.PERIOD_NS)
            # A frame that lacks a vehicle comes out only when the clock passes its deadline.
            for _ in range(MOST_TICKS):
                answered = station.until(lambda: station.raw_reports, TICK_S)
                clock.publish(Clock(clock=convert.time_message(next(times_ns))))
                if answered:
                    break
            if fusion.poll() is not None:
                sys.exit("the fusion node ended")
            for report in station.reports():
                seen.update(report.status.received)
                published += 1
            station.raw_reports.clear()

    settled_mb = memory_mb[int(WARM_UP_SHARE * len(memory_mb)) :]
    growth = max(settled_mb) / min(settled_mb) - 1
    figures = {
        "frames": args.frames,
        "published": published,
        "vehicle_ids_fused": len(seen),
        "memory_mb": {"first": memory_mb[0], "after_warm_up": settled_mb[0], "last": memory_mb[-1]},
        "spread_after_warm_up": round(growth, 4),
    }
    return rig.verdict(figures, growth <= MOST_GROWTH and published >= 0.99 * args.frames)


if __name__ == "__main__":
    sys.exit(main())
