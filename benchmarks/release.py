"""The time from a cloud to defended boxes, against that of release 0.1.0.

python benchmarks/release.py        # in a git clone, which holds the release

Each model runs in a process of its own, and they take turns frame by frame.
"""

from __future__ import annotations

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from prbi_ros import DefenseConfig, FeatureScene, ModelConfig, load_model, make_defense
from prbi_ros.perception.codec import pack
from prbi_ros.sources.builtin.source import BuiltinSource

RELEASE = "4d30274"
ROWS = {"0.1.0": ("", 32), "cars-1": ("cars-1", 32), "road-users-1": ("road-users-1", 64)}
FRAMES, WARM_UP, PERIOD_NS = 20, 5, 10**8


def serve(row: str, file: Path) -> None:
    """Time each frame that standard input names. This runs on the release's code too."""
    (path, range_m), frames = ROWS[row], pickle.loads(file.read_bytes())
    model = load_model(ModelConfig(path=path) if path else ModelConfig())
    message = getattr(model, "message", model.encode)

    def packet(index: int, vehicle: str) -> object:
        return pack(message(*frames[index][vehicle]), model.spec, vehicle, index * PERIOD_NS, index)

    ego, *peers = frames[0]
    heard = [{v: packet(index, v) for v in peers} for index in range(len(frames))]
    for index in map(int, sys.stdin):
        if index == 0:
            defense = make_defense(DefenseConfig())
        started = time.perf_counter()
        packets = {ego: packet(index, ego), **heard[index]}
        scene = FeatureScene.received(model, packets, ego, range_m)
        defense.run(scene.frame(index * PERIOD_NS / 1e9))
        print(1e3 * (time.perf_counter() - started), flush=True)


def times_ms(seed: int, repeats: int, folder: Path) -> np.ndarray:
    """Return each row's mean, over the frames, of their medians."""
    sweeps = (frame.sweeps for frame in map(BuiltinSource(seed).frame, range(FRAMES)))
    frames = [{v: (s.points, s.map_from_lidar) for v, s in each.items()} for each in sweeps]
    (file := folder / "frames").write_bytes(pickle.dumps(frames))
    with ExitStack() as stack:

        def start(row: str) -> subprocess.Popen[str]:
            variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            variables |= {} if ROWS[row][0] else {"PYTHONPATH": str(folder)}
            command, pipe = [sys.executable, __file__, "--serve", row, str(file)], subprocess.PIPE
            server = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=variables)
            return stack.enter_context(server)

        def timed(server: subprocess.Popen[str], index: int) -> float:
            print(index, file=server.stdin, flush=True)
            return float(server.stdout.readline())

        servers = [start(row) for row in ROWS]
        times = [[[timed(s, i) for s in servers] for i in range(FRAMES)] for _ in range(repeats)]
    return np.median(times, axis=0)[WARM_UP:].mean(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--serve", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        return serve(args.serve[0], Path(args.serve[1]))
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "archive", RELEASE, "prbi_ros"]
        files = subprocess.check_output(archive, cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        times = [times_ms(seed, args.repeats, Path(folder)) for seed in range(args.seeds)]
    for title, row in [*enumerate(times), ("mean", np.mean(times, axis=0))]:
        cells = (
            f"{name} {ms:.1f} ms, {ms / row[0]:.2f}" for name, ms in zip(ROWS, row, strict=True)
        )
        print(title, *cells, sep=" | ")


if __name__ == "__main__":
    main()
