"""How far `prbi` leads the ego alone on a labelled recording, wherever the map's lattice lies.

A detector's boxes change a little with the lattice, and a short recording has few labels. So one
run is one draw. This turns and shifts the map at random, and scores the cars each time.
"""

import argparse
from collections import defaultdict

import numpy as np

from prbi_ros import DefenseConfig, FeatureScene, ModelConfig, Tracker, load_model, make_defense
from prbi_ros.evaluation.precision import THRESHOLDS, AveragePrecision
from prbi_ros.evaluation.views import Truth, all_labels
from prbi_ros.geometry.boxes import CAR
from prbi_ros.geometry.poses import Array, invert, pose_from_euler
from prbi_ros.perception.codec import pack
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.sources.base import SourceFrame
from prbi_ros.sources.open import open_scenes

RANGES_M = (64, 32)


def scored(model: PerceptionModel, frames: list[SourceFrame], ego: str, moved: Array) -> Array:
    """Return views x ranges x thresholds: the AP of the ego alone, then that of `prbi`."""
    tracker, defense = Tracker(), make_defense(DefenseConfig())
    scores = defaultdict[tuple[int, int], AveragePrecision](AveragePrecision)
    for index, recorded in enumerate(frames):
        packets = {}
        for v, sweep in recorded.sweeps.items():
            features = model.message(sweep.points, moved @ sweep.map_from_lidar)
            packets[v] = pack(features, model.spec, v, sweep.stamp_ns or recorded.stamp_ns, index)
        scene = FeatureScene.received(model, packets, ego, max(RANGES_M))
        frame, pose = scene.frame(recorded.stamp_ns / 1e9), recorded.sweeps[ego].map_from_lidar
        alone = tracker.step(scene.detect([frozenset([ego])])[0], frame.time_s)
        truth = Truth(all_labels(recorded).around_ego(pose, max(RANGES_M)), recorded.labelled)
        for view, boxes in enumerate((alone, defense.run(frame).boxes)):
            both = truth.judged(boxes.transformed(invert(moved))), truth.labels
            for range_m in RANGES_M:
                cars = (b[b.classes == CAR].around_ego(pose, range_m) for b in both)
                scores[view, range_m].add(*cars)
    values = [[[scores[v, r].value(key) for key in THRESHOLDS] for r in RANGES_M] for v in (0, 1)]
    return 100 * np.array(values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", help="its first scene is used")
    parser.add_argument("--placements", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    source, model = open_scenes(args.recording)[0], load_model(ModelConfig())
    frames, rng = list(map(source.frame, range(len(source)))), np.random.default_rng(args.seed)
    draws = rng.uniform(0, (model.spec.cell_m, model.spec.cell_m, 2 * np.pi), (args.placements, 3))
    moves = [np.eye(4), *(pose_from_euler(x, y, yaw=yaw) for x, y, yaw in draws)]
    recorded, *others = [scored(model, frames, source.vehicle_ids[0], moved) for moved in moves]
    alone, defended = np.moveaxis(others, 0, -1)
    print("range | AP | as recorded, alone and prbi | alone | prbi's lead | not behind in")
    for (r, k), lead in zip(np.ndindex(alone.shape[:2]), np.vstack(defended - alone), strict=True):
        print(
            f"{RANGES_M[r]} m | {list(THRESHOLDS)[k]}",
            f"{recorded[0, r, k]:.1f}, {recorded[1, r, k]:.1f}",
            f"{alone[r, k].mean():.1f} ± {alone[r, k].std():.1f}",
            f"{lead.mean():+.1f} ± {lead.std():.1f}",
            f"{np.count_nonzero(lead >= 0)} of {len(lead)}",
            sep=" | ",
        )


if __name__ == "__main__":
    main()
