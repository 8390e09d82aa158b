"""What unsynchronised sweeps and noisy poses cost, with no attack. Needs no ROS.

Each peer sweeps at a fixed offset from the ego, spread evenly from the most before it to the most
after it. Every pose, the ego's too, gets fresh Gaussian noise in x, y and heading. The labels stay
where the cars truly are when the ego sweeps.
"""

import argparse
import json
import math
import sys
from dataclasses import replace

import numpy as np

from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.run import compare
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.sources.builtin.source import BuiltinSource


class Imperfect(BuiltinSource):
    def __init__(self, seed, frames, skew_ms, noise_m, noise_deg):
        super().__init__(seed, frames)
        self.seed, self.noise = seed, (noise_m, noise_m, math.radians(noise_deg))
        peers = np.random.default_rng(seed).permutation(self.vehicle_ids[1:])
        self.skews_s = dict(zip(peers, np.linspace(-1, 1, len(peers)) * skew_ms / 1e3, strict=True))

    def frame(self, index, clouds=True):
        frame, rng = super().frame(index, clouds), np.random.default_rng([self.seed, index])
        sweeps = {}
        for v, on_time in frame.sweeps.items():
            skew_s = self.skews_s.get(v)
            sweep = self.sweep(v, frame.stamp_ns / 1e9 + skew_s) if skew_s else on_time
            x, y, yaw = rng.normal(0, self.noise)
            pose = sweep.map_from_lidar @ pose_from_euler(x, y, yaw=yaw)
            sweeps[v] = replace(sweep, map_from_lidar=pose, hits=on_time.hits)
        return replace(frame, sweeps=sweeps)


def run(seed, frames, *errors):
    config, convicted = RunConfig(seed=seed).updated({"attack.name": "none"}), set()
    plan = plan_run(config, Imperfect(seed, frames, *errors))
    summary = compare(
        plan,
        {"": config.defense},
        on_frame=lambda _, scored: convicted.update(scored[""].outcome.excluded),
    )[""]
    return {
        "ap50": summary["ap50"]["defended"],
        "ap70": summary["ap70"]["defended"],
        "ap50_undefended": summary["ap50"]["clean"],
        "honest_excluded_rate": summary["honest_excluded_rate"],
    }, [f"{v} of seed {seed}" for v in sorted(convicted)]


def main() -> int:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    flags.add_argument("--frames", type=int, default=100)
    flags.add_argument("--skew-ms", type=float, default=50)
    flags.add_argument("--noise-m", type=float, default=0.2)
    flags.add_argument("--noise-deg", type=float, default=0.2)
    args = flags.parse_args()
    cases = {"exact": (0, 0, 0), "imperfect": (args.skew_ms, args.noise_m, args.noise_deg)}
    figures = {}
    for name, errors in cases.items():
        runs, convicted = zip(*(run(s, args.frames, *errors) for s in args.seeds), strict=True)
        figures[name] = {key: round(np.mean([r[key] for r in runs]), 3) for key in runs[0]}
        figures[name]["convicted"] = [v for names in convicted for v in names]
    passed = not any(case["convicted"] for case in figures.values())
    print(json.dumps({**figures, "passed": passed}, indent=2))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
