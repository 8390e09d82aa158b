"""Encoders and the fusion node at 10 Hz on the wall clock: the time from sweep to boxes."""

import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import rig

from prbi_ros.link.messages import stamp_of
from prbi_ros.link.topics import features_topic
from prbi_ros.msg import BevFeature, DetectionArray
from prbi_ros.perception.shipped import DEFAULT_MODEL, MANIFEST

MOST_FUSION_MS = 50
MOST_DIAGNOSTICS_ERROR_MS = 15
MOST_MEMORY_MB, MOST_ONNX_MEMORY_MB = 600, 200


def main() -> int:
    flags = rig.parser(__doc__, frames=600)
    flags.add_argument("--vehicles", type=int, default=6)
    flags.add_argument("--precision", default="float32", help="model.precision of every node")
    flags.add_argument("--model", default=DEFAULT_MODEL, help="model.path of every node")
    flags.add_argument(
        "--one-vehicle",
        action="store_true",
        help="run the ego's two nodes only, and play the messages of its peers",
    )
    flags.add_argument(
        "--late",
        action="store_true",
        help="play the peers' messages a frame late, as a radio brings them",
    )
    args = flags.parse_args()
    if args.late and not args.one_vehicle:
        flags.error("--late needs --one-vehicle")
    model = {"model__precision": args.precision, "model__path": args.model}
    scene = {"source.vehicles": args.vehicles, "source.frames": min(args.frames, 100)}
    settings = {"seed": args.seed, "attack.name": "none", "model.path": args.model, **scene}
    plan, frames = rig.prepare(settings)
    ids = plan.source.vehicle_ids
    live = ids[:1] if args.one_vehicle else ids
    heard = [[rig.feature_cue(frame.clean[v]) for v in ids if v not in live] for frame in frames]
    sensed = [
        [cue for v in live for cue in rig.sensor_cues(v, frame.recorded.sweeps[v])]
        for frame in frames
    ]

    with rig.on_loopback(), ExitStack() as stack:
        nodes = {
            v: stack.enter_context(rig.node("encoder", v, *rig.SENSOR_TOPICS, **model))
            for v in live
        }
        nodes["fusion"] = stack.enter_context(
            rig.node("fusion", ids[0], *rig.SENSOR_TOPICS, vehicles=ids, **model)
        )
        station = rig.Station(ids[0])
        # The middleware's own times of sending, so that this process's delays do not count.
        features_ns, detections_ns = defaultdict(list), defaultdict(list)
        topics = [(BevFeature, features_topic(ids[0]), features_ns)]
        topics.append((DetectionArray, f"/{ids[0]}/fusion/output/detections", detections_ns))
        for kind, topic, sent_ns in topics:
            station.node.create_subscription(kind, topic, noting(sent_ns), args.frames, raw=True)
        station.connect(heard[0] + sensed[0])
        station.until(lambda: station.health)
        station.wait(2)

        start_ns = time.time_ns()
        stamps_ns = [start_ns + index * rig.PERIOD_NS for index in range(args.frames)]
        for index, stamp_ns in enumerate(stamps_ns):
            # Listening would take a tenth of a core from the nodes, so the answers queue up.
            time.sleep(max(stamp_ns - time.time_ns(), 0) / 1e9)
            if (sent := index - args.late) >= 0:
                station.publish(rig.there_and_back(heard, sent), stamps_ns[sent])
            station.publish(rig.there_and_back(sensed, index), stamp_ns)
        station.wait(3 + args.frames / 100)
        memory_mb = {name: rig.memory_mb(process, "VmHWM") for name, process in nodes.items()}

    done_ns = [s for s in stamps_ns if features_ns[s] and detections_ns[s]]
    if not done_ns:
        sys.exit("no frame came out")
    # The ego waits for nobody, so only from its second frame on can it have all its peers.
    full = {stamp_of(r) for r in station.reports() if len(r.status.received) == len(ids)}
    incomplete = len(set(stamps_ns[1:]) - full)
    fusion_ms = rig.spread([(detections_ns[s][0] - features_ns[s][0]) / 1e6 for s in done_ns])
    sweep_ms = rig.spread([(detections_ns[s][0] - s) / 1e6 for s in done_ns])
    told_ms = float(station.health["latency_p99_ms"])
    figures = {
        "frames": args.frames,
        "dropped_frames": args.frames - len(done_ns),
        "incomplete_frames": incomplete,
        "sweep_to_detections_ms": sweep_ms,
        "diagnostics_latency_p99_ms": told_ms,
        "ego_features_to_detections_ms": fusion_ms,
        "encoded": station.encoded(),
        "peak_memory_mb": memory_mb,
    }
    most_mb = MOST_ONNX_MEMORY_MB if Path(args.model, MANIFEST).is_file() else MOST_MEMORY_MB
    checks = {
        "every frame comes out whole": len(done_ns) == args.frames and not incomplete,
        "the fusion is quick": fusion_ms["p99"] <= MOST_FUSION_MS,
        "the diagnostics tell the latency": abs(told_ms - sweep_ms["p99"])
        <= MOST_DIAGNOSTICS_ERROR_MS,
        "the nodes are small": max(memory_mb.values()) < most_mb,
    }
    return rig.verdict(figures, checks)


def noting(sent_ns):
    return lambda raw, info: sent_ns[rig.stamp_of(raw)].append(info["source_timestamp"])


if __name__ == "__main__":
    sys.exit(main())
