"""Seeded fuzzing: a damaged file is either read, or refused with an error that says where."""

import os
import random

import numpy as np
import pytest

from prbi_ros.errors import PrbiError
from prbi_ros.sources.cloud_files import read_cloud
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import open_source
from prbi_ros.sources.opv2v.record import read_record
from prbi_ros.sources.pcd import read_pcd

ROUNDS = int(os.environ.get("PRBI_FUZZ_ROUNDS", 400))
WORDS = (
    *(b"", b"0", b"-1", b"nan", b"1e999", b"9" * 30, b"null", b"true", b"[]", b"{}", b'""'),
    *(b"[", b"&a", b"*id001", b"!!binary", b"\n", b"\xff", b"\0", b"\\u0000", b"[" * 50_000),
)


def damaged(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        kind, stop = rng.randrange(5), start + rng.randint(0, 12)
        if kind == 0:
            content = content[:start] + rng.randbytes(1) + content[start + 1 :]
        elif kind == 1:
            content = content[:start] + rng.choice(WORDS) + content[stop:]
        elif kind == 2:
            content = content[:stop] + content[start:]
        else:
            lines = content.split(b"\n")
            row = rng.randrange(len(lines))
            words = lines[row].split(b" ")
            place = rng.randrange(len(words))
            words[place] = rng.choice(WORDS) + b"," * words[place].endswith(b",")
            lines[row] = b" ".join(words)
            content = b"\n".join(lines)
    return content


def fuzz(path, read, rounds, names):
    """Damage the file over and over. `read` asserts on whatever is accepted."""
    original, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(rounds):
        path.write_bytes(damaged(original, rng))
        try:
            read(path)
        except PrbiError as error:
            assert any(name in str(error) for name in names)
            refused += 1
    assert refused


@pytest.mark.parametrize("layout", ["ascii", "binary", "binary_compressed"])
def test_damaged_clouds(layout, make_pcd, tmp_path):
    def read(path):
        points = read_pcd(path)
        assert (points.shape[1:], points.dtype) == ((3,), np.float32)

    (tmp_path / "cloud.pcd").write_bytes(make_pcd(layout))
    fuzz(tmp_path / "cloud.pcd", read, ROUNDS, ["cloud.pcd"])


@pytest.mark.parametrize("layout", ["ascii", "binary_big_endian"])
def test_damaged_ply(layout, points, tmp_path):
    def read(path):
        points = read_cloud(path)
        assert (points.shape[1:], points.dtype) == ((3,), np.float32)

    axes = "".join(f"property float {axis}\n" for axis in "xyz")
    header = f"ply\nformat {layout} 1.0\nelement vertex 3\n{axes}end_header\n".encode()
    body = b"1 2 3\n" * 3 if layout == "ascii" else points.astype(">f4").tobytes()
    (tmp_path / "cloud.ply").write_bytes(header + body)
    fuzz(tmp_path / "cloud.ply", read, ROUNDS, ["cloud.ply"])


@pytest.mark.parametrize(("kind", "agent"), [("opv2v", "659"), ("v2v4real", "0")])
def test_damaged_yaml(kind, agent, request):
    def read(path):
        record = read_record(path)
        assert np.isfinite(record.labels.values).all()
        np.testing.assert_allclose(np.linalg.det(record.map_from_lidar), 1, atol=0.05)

    path = min((request.getfixturevalue(kind) / agent).glob("*.yaml"))
    fuzz(path, read, ROUNDS, [path.name])


@pytest.mark.parametrize(
    "table",
    [
        *("scene", "sample", "sensor", "calibrated_sensor", "sample_data", "ego_pose"),
        *("category", "instance", "sample_annotation"),
    ],
)
def test_damaged_tables(table, v2x_sim):
    def read(_):
        frame = open_source(SourceConfig(path=str(v2x_sim.root), vehicles=1)).frame(0)
        assert np.isfinite(frame.labels.values).all()
        assert all(np.isfinite(sweep.map_from_lidar).all() for sweep in frame.sweeps.values())

    v2x_sim.write("sample_annotation", v2x_sim.read("sample_annotation")[:3])
    fuzz(v2x_sim.path(table), read, ROUNDS // 10, [".json", "sweeps", "V2X-Sim", "v2x-sim"])
