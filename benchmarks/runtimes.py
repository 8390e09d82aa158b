"""A shipped detector on torch and on ONNX Runtime, in one run: average precision and time."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import rig

from prbi_ros import DefenseConfig, RunConfig, evaluate
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.traffic import Traffic
from prbi_ros.perception.config import FUSIONS
from prbi_ros.perception.onnx.export import export_model
from prbi_ros.perception.shipped import DEFAULT_MODEL
from prbi_ros.studies.bench.frames import FrameBench, sweeps_ms

MOST_AP_DIFFERENCE = 0.005
REPEATS = 5


def sweep_ms(paths: dict[str, str], settings: dict[str, object]) -> dict[str, float]:
    """Time the ego from its cloud to its defended boxes, on each runtime."""
    benches = []
    for path in paths.values():
        traffic = Traffic(plan := plan_run(RunConfig().updated({**settings, "model.path": path})))
        benches.append(FrameBench(plan, traffic, list(traffic)))
    times = zip(paths, sweeps_ms(benches, DefenseConfig(), REPEATS), strict=True)
    return {name: round(ms["defended"], 2) for name, ms in times}


def main() -> int:
    flags = rig.parser(__doc__, frames=30)
    flags.add_argument("--model", default=DEFAULT_MODEL, help="the weights to export")
    args = flags.parse_args()
    figures, checks = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        export_model(args.model, [], Path(folder))
        paths = {"torch": args.model, "onnx": folder}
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
