"""Records a small demo to keep: `scripts/env python record.py NEW_FOLDER`.

Record `current` again when the defense's answers change on purpose. At a release, copy it to
`test/releases/VERSION/bag`, and never record that one again.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from prbi_ros.cli.main import main
from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.v2x_sim.export import export_scene


class ThinSource(BuiltinSource):
    """Near points only, rounded so that they compress, and few of them on the road."""

    def frame(self, index, clouds=True):
        frame = super().frame(index, clouds)
        sweeps = {v: replace(s, points=thinned(s.points)) for v, s in frame.sweeps.items()}
        return replace(frame, sweeps=sweeps)


def thinned(points):
    points = np.unique(np.round(points[np.hypot(*points[:, :2].T) < 28] * 4) / 4, axis=0)
    return points[(points[:, 2] > -1.5) | (np.arange(len(points)) % 4 == 0)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scene = Path(folder) / "scene"
        export_scene(ThinSource(seed=100, frames=6, vehicles=3), scene)
        flags = ["--attackers", "1", "--attack-start", "3", "--set", "model.range_m=24"]
        places = ["--source", str(scene), "--out", folder, "--record", sys.argv[1]]
        sys.exit(main(["demo", *flags, *places]))
