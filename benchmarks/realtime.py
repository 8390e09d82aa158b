"""Six encoders and the fusion node at 10 Hz on the wall clock: drops, latency and memory."""

import sys
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np
import rig

from prbi_ros.link.topics import features_topic
from prbi_ros.msg import BevFeature, DetectionArray

MOST_LATENCY_MS = 50
MOST_MEMORY_MB = 600


def main() -> int:
    flags = rig.parser(__doc__, frames=600)
    flags.add_argument("--vehicles", type=int, default=6)
    flags.add_argument("--precision", default="float32", help="model.precision of every node")
    args = flags.parse_args()
    model = {"model__precision": args.precision}
    scene = {"source.vehicles": args.vehicles, "source.frames": min(args.frames, 100)}
    plan, frames = rig.prepare({"seed": args.seed, "attack.name": "none", **scene})
    ids = plan.source.vehicle_ids
    cues = [
        [cue for v in ids for cue in rig.sensor_cues(v, frame.recorded.sweeps[v])]
        for frame in frames
    ]

    with rig.on_loopback(), ExitStack() as stack:
        nodes = {
            v: stack.enter_context(rig.node("encoder", v, *rig.SENSOR_TOPICS, **model)) for v in ids
        }
        nodes["fusion"] = stack.enter_context(rig.node("fusion", ids[0], vehicles=ids, **model))
        station = rig.Station(ids[0])
        # The middleware's own times of sending, so that this process's delays do not count.
        features_ns, detections_ns = defaultdict(list), defaultdict(list)
        topics = [(BevFeature, features_topic(v), features_ns) for v in ids]
        topics.append((DetectionArray, f"/{ids[0]}/fusion/output/detections", detections_ns))
        for kind, topic, sent_ns in topics:
            station.node.create_subscription(kind, topic, noting(sent_ns), args.frames, raw=True)
        station.connect(cues[0])
        station.until(lambda: station.health)
        station.wait(2)

        start_ns = time.time_ns()
        stamps_ns = [start_ns + index * rig.PERIOD_NS for index in range(args.frames)]
        for index, stamp_ns in enumerate(stamps_ns):
            # Listening would take a tenth of a core from the nodes, so the answers queue up.
            time.sleep(max(stamp_ns - time.time_ns(), 0) / 1e9)
            station.publish(rig.there_and_back(cues, index), stamp_ns)
        station.wait(3 + args.frames / 100)
        memory_mb = {name: rig.memory_mb(process, "VmHWM") for name, process in nodes.items()}

    whole = sum(len(report.status.received) == len(ids) for report in station.reports())
    done_ns = [
        stamp_ns for stamp_ns in stamps_ns if features_ns[stamp_ns] and detections_ns[stamp_ns]
    ]
    if not done_ns:
        sys.exit("no frame came out")
    latency_ms = [(detections_ns[s][0] - max(features_ns[s])) / 1e6 for s in done_ns]
    whole_ms = [(detections_ns[s][0] - s) / 1e6 for s in done_ns]
    figures = {
        "frames": args.frames,
        "dropped_or_incomplete_frames": args.frames - whole,
        "last_feature_to_detections_ms": spread(latency_ms),
        "sweep_to_detections_ms": spread(whole_ms),
        "encoded": station.encoded(),
        "peak_memory_mb": memory_mb,
    }
    passed = whole == args.frames and np.percentile(latency_ms, 99) <= MOST_LATENCY_MS
    return rig.verdict(figures, passed and max(memory_mb.values()) < MOST_MEMORY_MB)


def noting(sent_ns):
    return lambda raw, info: sent_ns[rig.stamp_of(raw)].append(info["source_timestamp"])


def spread(values):
    return {f"p{share}": round(np.percentile(values, share), 1) for share in (50, 99, 100)}


if __name__ == "__main__":
    sys.exit(main())
