"""The shipped detector on torch and on ONNX Runtime, in one run: average precision and time."""

import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import rig

from prbi_ros import (
    DefenseConfig,
    FeatureScene,
    ModelConfig,
    RunConfig,
    evaluate,
    load_model,
    make_defense,
)
from prbi_ros.perception.codec import pack
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.onnx.export import export_model

MOST_AP_DIFFERENCE = 0.005
REPEATS = 5


def sweep_ms(paths: dict[str, str], settings: dict[str, object]) -> dict[str, float]:
    """Time the ego from its cloud to its boxes, defended. The runtimes take turns at each frame."""
    plan, frames = rig.prepare(settings)
    ego, fusion = plan.source.vehicle_ids[0], plan.config.model.fusion
    models = {name: load_model(ModelConfig(path, fusion)) for name, path in paths.items()}
    times = defaultdict(list)
    for repeat in range(REPEATS):
        defenses = {name: make_defense(DefenseConfig()) for name in models}
        for index, frame in enumerate(frames):
            sweep, stamp_ns = frame.recorded.sweeps[ego], frame.recorded.stamp_ns
            for name in sorted(models, reverse=bool((repeat + index) % 2)):
                model, started_s = models[name], time.thread_time()
                features = model.message(sweep.points, sweep.map_from_lidar)
                packets = {**frame.sent, ego: pack(features, model.spec, ego, stamp_ns, index)}
                scene = FeatureScene.received(model, packets, ego, plan.config.model.range_m)
                defenses[name].run(scene.frame(stamp_ns / 1e9))
                times[name].append((time.thread_time() - started_s) * 1e3)
    return {
        name: round(np.median(np.reshape(ms, (REPEATS, -1)), axis=0).mean(), 2)
        for name, ms in times.items()
    }


def main() -> int:
    args = rig.parser(__doc__, frames=30).parse_args()
    figures, checks = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        export_model("cars-1", [], Path(folder))
        paths = {"torch": "cars-1", "onnx": folder}
        for fusion in FUSIONS:
            settings = {"seed": args.seed, "source.frames": args.frames, "model.fusion": fusion}
            settings |= {"attack.name": "replay", "faults.pose_error": 0.2}
            scores = {}
            for name, path in paths.items():
                summary = evaluate(RunConfig().updated({**settings, "model.path": path}))
                scores[name] = [ap for key in ("ap50", "ap70") for ap in summary[key].values()]
            apart = np.abs(np.subtract(*scores.values())).max()
            ms = sweep_ms(paths, settings)
            figures[fusion] = {"largest_ap_difference": round(apart, 5), "sweep_ms": ms}
            checks[f"{fusion}: the same AP"] = apart <= MOST_AP_DIFFERENCE
            checks[f"{fusion}: no slower"] = ms["onnx"] <= ms["torch"]
    return rig.verdict(figures, checks)


if __name__ == "__main__":
    sys.exit(main())
