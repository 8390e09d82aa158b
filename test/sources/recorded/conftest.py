"""Small recordings, laid out as each data set's documentation describes."""

import json
import shutil
import struct

import numpy as np
import pytest
import yaml

from prbi_ros.sources.builtin.source import BuiltinSource
from prbi_ros.sources.v2x_sim.export import VERSION, export_scene

POINTS = np.array([[10.0, 2.0, -1.0], [-3.5, 0.25, 0.5], [0.0, -7.0, 1.5]], np.float32)


def pcd(layout, points=POINTS):
    """A cloud with a field before x, and one of another type after z."""
    rows = np.zeros(len(points), [("ring", "<u2"), *((a, "<f4") for a in "xyz"), ("t", "<f8")])
    rows["x"], rows["y"], rows["z"] = points.T
    if layout == "ascii":
        body = "".join(" ".join(map(str, row)) + "\n" for row in rows.tolist()).encode()
    elif layout == "binary":
        body = rows.tobytes()
    else:
        raw = b"".join(rows[name].tobytes() for name in rows.dtype.names)
        runs = [raw[start : start + 32] for start in range(0, len(raw), 32)]
        packed = b"".join(bytes([len(run) - 1]) + run for run in runs)
        body = struct.pack("<II", len(packed), len(raw)) + packed
    header = (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS ring x y z t\nSIZE 2 4 4 4 8\nTYPE U F F F F\n"
        f"COUNT 1 1 1 1 1\nWIDTH {len(points)}\nHEIGHT 1\nPOINTS {len(points)}\nDATA {layout}\n"
    )
    return header.encode() + body


def car(x, y, yaw_deg=0.0, **more):
    sizes = {"center": [0.0, 0.0, 0.75], "extent": [2.25, 1.0, 0.75]}
    return {"angle": [0.0, yaw_deg, 0.0], "location": [x, y, 0.0], **sizes, **more}


def write_agent(folder, pose, vehicles, stems=("000068", "000070", "000072")):
    folder.mkdir(parents=True)
    for stem in stems:
        (folder / f"{stem}.yaml").write_text(yaml.dump({"lidar_pose": pose, "vehicles": vehicles}))
        (folder / f"{stem}.pcd").write_bytes(pcd("ascii" if stem == stems[0] else "binary"))


@pytest.fixture(scope="session")
def make_pcd():
    return pcd


@pytest.fixture
def points():
    return POINTS.copy()


@pytest.fixture
def opv2v(tmp_path):
    """Two cars and a roadside unit. In CARLA's axes, car 650 faces +y."""
    folder = tmp_path / "opv2v" / "test" / "2021_08_18"
    write_agent(folder / "650", [5.0, 20.0, 1.9, 0.0, 90.0, 0.0], {7: car(3.0, 30.0, 30.0)})
    write_agent(folder / "659", [0.0, 0.0, 1.9, 10.0, 40.0, 5.0], {7: car(3, 30, 30), 8: car(9, 1)})
    write_agent(folder / "-1", [9.0, 9.0, 4.5, 0.0, 0.0, 0.0], {})
    return folder


@pytest.fixture
def v2v4real(tmp_path):
    """Two cars that both see one car at (100, 60), and each another of their own."""
    folder = tmp_path / "testoutput_CAV_data_1"
    north = np.array([[0.0, -1, 0, 100], [1, 0, 0, 50], [0, 0, 1, 0], [0, 0, 0, 1]])
    east = np.asfortranarray([[1.0, 0, 0, 80], [0, 1, 0, 60], [0, 0, 1, 0], [0, 0, 0, 1]])
    alone, stems = {"ass_id": -1, "obj_type": "Van"}, ("000000", "000001")
    walker = car(1.0, 1.0, ass_id=-1, obj_type="Pedestrian")
    shared = car(np.float64(10.0), 0.0, ass_id=np.int64(1), obj_type="Car")
    write_agent(folder / "0", north, {1: shared, 2: car(0.0, 9.0, **alone), 3: walker}, stems)
    write_agent(folder / "1", east, {5: car(20, 0, 90, ass_id=1), 2: car(0, 5, **alone)}, stems)
    return folder


class Tables:
    """A copy of the exported sample, whose tables a test may change."""

    def __init__(self, root):
        self.root = root

    def path(self, table):
        return self.root / VERSION / f"{table}.json"

    def read(self, table):
        return json.loads(self.path(table).read_text())

    def write(self, table, rows):
        self.path(table).write_text(json.dumps(rows))

    def change(self, table, change):
        rows = self.read(table)
        self.write(table, [row | change(number, row) for number, row in enumerate(rows)])


@pytest.fixture(scope="session")
def builtin():
    return BuiltinSource(100, frames=3, vehicles=3, scene="intersection")


@pytest.fixture(scope="session")
def exported(builtin, tmp_path_factory):
    root = tmp_path_factory.mktemp("exported")
    export_scene(builtin, root)
    return root


@pytest.fixture
def v2x_sim(exported, tmp_path):
    return Tables(shutil.copytree(exported, tmp_path / "v2x-sim"))
