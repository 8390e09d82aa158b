import numpy as np
import pytest

from prbi_ros import SourceConfig, open_source
from prbi_ros.perception.intensity import scaled

ROAD = np.random.default_rng(0).uniform((-20, -20, -1.8), (20, 20, -1.8), (256, 3)).astype("f4")
BYTES = np.arange(256, dtype="<u4")
RED = BYTES << 16


def sweep_of(path):
    (sweep,) = open_source(SourceConfig(path=str(path))).frame(0).sweeps.values()
    assert sweep.cloud(intensity=False) == pytest.approx(ROAD)
    return sweep


def write_pcd(path, name, values, layout, kind=None):
    rows = np.rec.fromarrays([values, *ROAD.T])
    text = "".join(" ".join(f"{value:.10g}" for value in row) + "\n" for row in rows.tolist())
    header = (
        f"FIELDS {name} x y z\nSIZE {values.itemsize} 4 4 4\n"
        f"TYPE {kind or values.dtype.kind.upper()} F F F\nPOINTS 256\nDATA {layout}\n"
    )
    path.write_bytes(header.encode() + (text.encode() if layout == "ascii" else rows.tobytes()))
    return path


@pytest.mark.parametrize("layout", ["ascii", "binary"])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("intensity", BYTES.astype("u1")),
        ("Intensity", BYTES.astype("f4") / 255),
        ("reflectivity", BYTES.astype("f8")),
        ("rgb", RED.view("f4")),
        ("rgb", RED),
        ("rgba", BYTES * 0x010101 | 0xFF000000),
    ],
)
def test_a_pcd_gives_intensity_from_0_to_1(tmp_path, name, values, layout):
    sweep = sweep_of(write_pcd(tmp_path / "0.pcd", name, values, layout))
    assert sweep.cloud(intensity=True)[:, 3] == pytest.approx(BYTES / 255)


def test_a_colour_written_as_its_number_under_the_type_of_a_float(tmp_path):
    sweep = sweep_of(write_pcd(tmp_path / "0.pcd", "rgb", RED, "ascii", kind="F"))
    assert sweep.intensity == pytest.approx(BYTES / 255)


@pytest.mark.parametrize(
    ("name", "values"), [("rgb", RED | 0x40), ("intensity", 0 * BYTES), ("ring", BYTES)]
)
def test_colours_zeros_and_other_fields_are_no_intensity(tmp_path, name, values):
    sweep = sweep_of(write_pcd(tmp_path / "0.pcd", name, values, "binary"))
    assert sweep.intensity is None and sweep.cloud(intensity=True).shape == (256, 3)


def test_ply_and_bin_give_intensity(tmp_path):
    cloud = np.column_stack([ROAD, BYTES]).astype("<f4")
    properties = "".join(f"property float {name}\n" for name in ("x", "y", "z", "intensity"))
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex 256\n{properties}end_header\n"
    for name, start in (("0.ply", header), ("0.bin", "")):
        (tmp_path / name).write_bytes(start.encode() + cloud.tobytes())
        assert sweep_of(tmp_path / name).intensity == pytest.approx(BYTES / 255)


def test_a_few_glints_do_not_set_the_scale():
    assert scaled([*[0.5] * 200, 900, np.nan])[[0, -2, -1]].tolist() == [0.5, 1, 0]
    assert scaled(np.linspace(0, 4000, 101))[50] == pytest.approx(0.5, abs=0.01)


def test_opv2v_keeps_intensity_in_its_red(test_data):
    frame = open_source(SourceConfig(str(test_data / "opv2v" / "two_cars"), frames=1)).frame(0)
    for sweep in frame.sweeps.values():
        assert len(sweep.intensity) == len(sweep.points)
        assert 0.6 < sweep.intensity.min() < sweep.intensity.max() <= 1
