"""AP of a model for each class of road user, against the bytes of a message, and under attack.

python benchmarks/road_users.py scenes --plot docs/images/budget.png
python benchmarks/road_users.py defended
python benchmarks/road_users.py quiet
python benchmarks/road_users.py sweeps /data/kitti /data/dair_v2x /data/folder_of_npz
"""

from __future__ import annotations

import argparse
import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from prbi_ros import (
    Boxes,
    DefenseConfig,
    FeatureScene,
    ModelConfig,
    PerceptionModel,
    RunConfig,
    load_model,
)
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.precision import AveragePrecision, agreement
from prbi_ros.evaluation.run import compare
from prbi_ros.evaluation.scorer import Summary
from prbi_ros.evaluation.views import CLASS_NAMES, Labelled, Truth, all_labels
from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK
from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.perception.codec import pack
from prbi_ros.settings.text import read_settings
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.classes import LabelClasses
from prbi_ros.sources.hits import count_hits
from prbi_ros.sources.open import open_scenes

GROUPS = {
    "car": (CAR,),
    "truck or bus": (TRUCK, BUS),
    "two-wheeler": (MOTORCYCLE, BICYCLE),
    "pedestrian": (PEDESTRIAN,),
}
KINDS = GROUPS | {name: (kind,) for kind, name in CLASS_NAMES.items()}
RANGE_M = 64.0
LEAST_POINTS = 10
ROWS = [
    ("none", 0, 5, {}),
    ("none", 0, 5, {"faults.pose_error": 1.0}),
    ("none", 0, 5, {"faults.latency_ms": 300}),
    ("none", 0, 2, {}),
    ("pgd", 2, 5, {}),
    *((lie, 1, n, {}) for lie in ("remove", "ghost", "slide", "split") for n in (5, 3, 2)),
]
"""The attack, its liars, the fleet and its faults."""
BUS_STOP, BUS_STOP_WITNESS = Path(__file__).parents[1] / "config/bus_stop.yaml", "vehicle_1"


def of_kind(boxes: Boxes, name: str) -> Boxes:
    return boxes[np.isin(boxes.classes, KINDS[name])]


def model_of(args: argparse.Namespace) -> PerceptionModel:
    return load_model(ModelConfig(path=args.model, fusion=args.fusion))


def scenes(args: argparse.Namespace) -> None:
    """Score built-in scenes undefended, on every label in range that any LiDAR hit."""
    model = model_of(args)
    scores = defaultdict[tuple[int | str, str], AveragePrecision](AveragePrecision)
    for seed in range(args.first_seed, args.first_seed + args.seeds):
        source = BuiltinSource(seed, scene=args.scenes[seed % len(args.scenes)])
        ego, everyone = source.vehicle_ids[0], frozenset(source.vehicle_ids)
        for frame in map(source.frame, (10, 70)):
            maps = {v: model.message(s.points, s.map_from_lidar) for v, s in frame.sweeps.items()}
            views = FeatureScene(model, maps, ego, RANGE_M).detect([frozenset([ego]), everyone])
            found = dict[int | str, Boxes](zip(("ego alone", "uncompressed"), views, strict=True))
            for size in args.bytes:
                spec = replace(model.spec, message_bytes=size)
                packets = {v: pack(features, spec, v, 0, 0) for v, features in maps.items()}
                scene = FeatureScene.received(model, packets, ego, RANGE_M)
                (found[size],) = scene.detect([everyone])
            labels = all_labels(frame).around_ego(maps[ego].map_from_lidar, RANGE_M)
            for view, boxes in found.items():
                for name in KINDS:
                    scores[view, name].add(of_kind(boxes, name), of_kind(labels, name))
    names = [name for name in KINDS if scores["ego alone", name].value("ap50") is not None]
    table = {view: {name: scores[view, name].value("ap50") for name in names} for view in found}
    means = {view: np.mean([row[g] for g in GROUPS if g in row]) for view, row in table.items()}
    print("view", *names, "car AP@0.7", "share of the gain", sep=" | ")
    for view, row in table.items():
        kept = (means[view] - means["ego alone"]) / (means["uncompressed"] - means["ego alone"])
        figures = *row.values(), scores[view, "car"].value("ap70"), kept
        print(view, *(f"{figure:.3f}" for figure in figures), sep=" | ")
    if args.plot:
        plot(table, args.bytes, args.plot)


def plot(table: dict[int | str, dict[str, float]], sizes: list[int], path: Path) -> None:
    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    for name in (group for group in GROUPS if group in table["ego alone"]):
        (line,) = axes.semilogx(sizes, [table[size][name] for size in sizes], "o-", label=name)
        axes.axhline(table["ego alone"][name], color=line.get_color(), linestyle=":")
        axes.plot(1.25 * sizes[-1], table["uncompressed"][name], "*", color=line.get_color())
    axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
    axes.minorticks_off()
    axes.set(xlabel="budget of a whole message, bytes", ylabel="AP to 64 m")
    axes.set_title("Five vehicles. Dotted: the ego alone. Stars: uncompressed.", fontsize=10)
    figure.legend(loc="outside right center")
    figure.savefig(path, dpi=110)


def attacked_runs(args: argparse.Namespace) -> Iterator[tuple[str, list[RunConfig]]]:
    """Yield the rows of the table. A lie is about whatever the fleet takes for a pedestrian."""
    model = {"model.path": args.model, "model.fusion": args.fusion, "attack.ego": "honest"}
    for attack, liars, fleet, faults in ROWS:
        settings = {"source.frames": 25, "source.vehicles": fleet, "attack.name": attack}
        settings |= {"attack.attackers": liars, "attack.target": "pedestrian", **model, **faults}
        seeds = enumerate(args.scenes * args.seeds, args.first_seed)
        configs = [RunConfig(seed=n).updated({**settings, "source.scene": s}) for n, s in seeds]
        yield f"{attack}, {liars} of {fleet} {faults or ''}".strip(), configs
    stop = read_settings(BUS_STOP, RunConfig()).updated(model)
    configs = [replace(stop, seed=args.first_seed + n) for n in range(20)]
    yield "bus stop", [c for c in configs if plan_run(c).attackers != (BUS_STOP_WITNESS,)]


def defended(args: argparse.Namespace) -> None:
    """Run `prbi` under each attack, and give its harm or its AP beside the bounds."""
    rows = dict(attacked_runs(args))
    if not (chosen := {title: rows[title] for title in rows if re.search(args.rows, title)}):
        raise SystemExit(f"--rows {args.rows!r} matches none of: {'; '.join(rows)}")
    with tempfile.TemporaryDirectory() as cache:
        for title, configs in chosen.items():
            runs = [compare(c, {"": DefenseConfig()}, Path(cache))[""] for c in configs]
            harm, witnessed = (
                sum((Counter(run[key]) for run in runs), Counter())
                for key in ("harm", "harm_witnessed")
            )
            print(
                title,
                f"{len(runs)} runs",
                f"harm {dict(harm)}",
                f"with the witnesses {dict(witnessed)}",
                f"verified {np.mean([run['verified_rate'] for run in runs]):.2f}",
                f"honest convicted {sum(len({*r['convicted']} - {*r['attackers']}) for r in runs)}",
                sep=" | ",
            )
            if not harm:
                print_classes(runs)


def quiet(args: argparse.Namespace) -> None:
    """Run each kind of street with no attack, for as long as the stress suite runs its traffic."""
    settings = {"model.path": args.model, "model.fusion": args.fusion, "attack.name": "none"}
    for number, scene in enumerate(args.scenes):
        first = args.first_seed + number * args.seeds
        config = RunConfig().updated({**settings, "source.frames": 60, "source.scene": scene})
        configs = [replace(config, seed=seed) for seed in range(first, first + args.seeds)]
        runs = [compare(each, {"": DefenseConfig()})[""] for each in configs]
        verified = [run["verified_rate"] for run in runs]
        convicted = sum(len(run["convicted"]) for run in runs)
        print(scene, f"verified {np.mean(verified):.3f}, least {min(verified):.2f}, {convicted=}")
        print_classes(runs)


def print_classes(runs: list[Summary]) -> None:
    """Print each class's mean AP behind the tracker."""
    for name in CLASS_NAMES.values():
        found = [run["ap50_by_class"][name] for run in runs if name in run["ap50_by_class"]]
        views = [view for view in found[0] if view.endswith("_tracked")] if found else []
        print(" ", name, *(f"{v} {np.mean([ap[v] for ap in found]):.3f}" for v in views))


def recorded(path: Path) -> Iterator[tuple[Array, Array, Boxes, Labelled | None]]:
    """Yield the ego's sweeps of a recording, or .npz files of `points`, `boxes` and `names`."""
    if files := sorted(path.glob("*.npz")):
        for sweep in map(np.load, files):
            named = zip(sweep["names"].tolist(), sweep["boxes"], strict=True)
            classes = np.array([LabelClasses().of(name, *box[3:5]) or 0 for name, box in named])
            labels = Boxes.of(sweep["boxes"], classes=classes)[classes > 0]
            yield sweep["points"] - (0, 0, 1.8), pose_from_euler(0, 0, 1.8), labels, None
        return
    for source in open_scenes(path):
        for frame in map(source.frame, range(len(source))):
            sweep, labels = frame.sweeps[source.vehicle_ids[0]], [frame.labels, frame.others]
            yield sweep.points, sweep.map_from_lidar, Boxes.join(labels), frame.labelled


def sweeps(args: argparse.Namespace) -> None:
    """Score one vehicle alone. A label with few points need not be found, and may be."""
    model = model_of(args)
    scores = defaultdict[tuple[str, str, int], AveragePrecision](AveragePrecision)
    counts = defaultdict[tuple[str, str, int], int](int)
    for path in args.paths:
        for points, pose, labels, labelled in recorded(path):
            packets = {"ego": pack(model.message(points, pose), model.spec, "ego", 0, 0)}
            (boxes,) = FeatureScene.received(model, packets, "ego", RANGE_M).detect([{"ego"}])
            plain = count_hits(points, pose, labels) >= LEAST_POINTS
            for name, range_m in ((name, range_m) for name in GROUPS for range_m in (32, 60)):
                counted = plain & labels.are_around_ego(pose, range_m)
                wanted, spared = of_kind(labels[counted], name), of_kind(labels[~counted], name)
                found = Truth(wanted, labelled).judged(of_kind(boxes, name))
                finds, spares = ((agreement(found, b) >= 0.5).any(axis=1) for b in (wanted, spared))
                found = found[finds | (found.are_around_ego(pose, range_m) & ~spares)]
                for key in ((path.name, name, range_m), ("pooled", name, range_m)):
                    scores[key].add(found, wanted)
                    counts[key] += len(wanted)
    for key in sorted(key for key in scores if counts[key]):
        print(*key, f"{counts[key]} labels", f"AP {scores[key].value('ap50'):.3f}", sep=" | ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model", default="road-users-1")
    parser.add_argument("--fusion", default="mean")
    commands = parser.add_subparsers(required=True)
    names = "scenes", "defended", "quiet", "sweeps"
    built_in, attacked, honest, real = map(commands.add_parser, names)
    for command in (built_in, attacked, honest):
        command.add_argument("--scenes", nargs="+", default=["town", "junction", "hills"])
        command.add_argument("--first-seed", type=int, default=0)
    attacked.add_argument("--seeds", type=int, default=1, help="for each kind of street")
    attacked.add_argument("--rows", default="", help="a pattern for their titles, as '1 of 2'")
    attacked.set_defaults(run=defended)
    honest.add_argument("--seeds", type=int, default=12, help="for each kind of street")
    honest.set_defaults(run=quiet)
    built_in.add_argument("--seeds", type=int, default=12)
    built_in.add_argument("--bytes", type=int, nargs="*", default=[700, 1000, 1398, 2200, 4000])
    built_in.add_argument("--plot", type=Path)
    built_in.set_defaults(run=scenes)
    real.add_argument("paths", type=Path, nargs="+")
    real.set_defaults(run=sweeps)
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
