"""Bare clouds as people have them: `.bin`, PLY, and PCD with a viewpoint."""

import numpy as np
import pytest

from prbi_ros import PrbiError, SourceConfig, open_source
from prbi_ros.geometry.poses import pose_from_euler, quaternion_of, transform_points
from prbi_ros.sources.cloud_files import check_cloud, read_cloud

PLY_LAYOUTS = {"ascii": "<", "binary_little_endian": "<", "binary_big_endian": ">"}
UTM = pose_from_euler(492818.25, 5527515.5, 480, 0.02, -0.03, 2.0)


@pytest.fixture(scope="module")
def sweep(builtin):
    """Its length suits every width, so the size of a file tells nothing."""
    points = builtin.frame(0).sweeps["vehicle_0"].points
    return points[: len(points) // 840 * 840]


def opened(path):
    return open_source(SourceConfig(path=str(path)))


def with_columns(points, width, scale):
    more = np.random.default_rng(0).uniform(0, scale, (len(points), width - 3))
    return np.column_stack([points, more]).astype("<f4")


def ply(layout, points):
    """As PCL writes it, with a camera after the vertices, and a property before x."""
    order = PLY_LAYOUTS[layout]
    rows = np.zeros(len(points), [("i", "u1"), *((axis, f"{order}f8") for axis in "xyz")])
    rows["x"], rows["y"], rows["z"] = points.T
    text = "".join("\t".join(map(str, row)) + " \r\n" for row in rows.tolist())
    header = (
        f"ply\nformat {layout} 1.0\ncomment caf\xe9\nelement vertex {len(rows)}\nproperty uchar i\n"
        "property double x\nproperty double y\nproperty double z\nelement face 0\n"
        "element camera 1\nproperty float view_px\nend_header\n"
    )
    body = text.encode() + b"0\n" if layout == "ascii" else rows.tobytes() + bytes(4)
    return header.encode("latin-1") + body


def pcd(points, pose):
    viewpoint = " ".join(map(str, [*pose[:3, 3], *np.roll(quaternion_of(pose), 1)]))
    header = f"FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nVIEWPOINT {viewpoint}\nPOINTS {len(points)}\n"
    return f"{header}DATA binary\n".encode() + points.astype("<f8").tobytes()


@pytest.mark.parametrize("scale", [0, 1, 255])
@pytest.mark.parametrize("width", [3, 4, 5, 6])
def test_the_content_of_a_bin_tells_its_columns(sweep, tmp_path, width, scale):
    shuffled = np.random.default_rng(1).permutation(sweep)
    shuffled[::50] = np.nan
    for points in (sweep, shuffled, shuffled[:420]):
        with_columns(points, width, scale).tofile(tmp_path / "0.bin")
        found = opened(tmp_path).frame(0).sweeps["vehicle_0"].points
        np.testing.assert_array_equal(found, points)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows.tobytes()[:-16], "truncated: .* each point takes 20"),
        (lambda rows: rows.astype("<f8").tobytes(), "not little-endian float32"),
        (lambda rows: rows.astype(">f4").tobytes(), "not little-endian float32"),
        (lambda rows: rows[:4].tobytes(), "4 values .KITTI. or 5"),
        (lambda rows: np.ones_like(rows).tobytes(), "4 values .KITTI. or 5"),
        (lambda rows: b"", "empty"),
    ],
)
def test_a_bin_that_cannot_be_told_is_refused(sweep, tmp_path, change, cause):
    (tmp_path / "0.bin").write_bytes(change(with_columns(sweep, 5, 255)))
    with pytest.raises(PrbiError, match=rf"0\.bin: .*{cause}"):
        opened(tmp_path)


@pytest.mark.parametrize("layout", PLY_LAYOUTS)
def test_ply_is_read_and_a_cut_one_is_named(layout, points, tmp_path):
    path, points[1, 0] = tmp_path / "cloud.PLY", np.nan
    path.write_bytes(content := ply(layout, points))
    np.testing.assert_array_equal(opened(path).frame(0).sweeps["vehicle_0"].points, points)
    for length in range(len(content) - 9):
        path.write_bytes(content[:length])
        with pytest.raises(PrbiError, match=r"cloud\.PLY: truncated"):
            check_cloud(path)
    path.write_bytes(ply(layout, points[:0]))
    assert read_cloud(path).shape == (0, 3)


@pytest.mark.parametrize("in_map", [True, False])
@pytest.mark.parametrize("last", [UTM, pose_from_euler(3, 1, 1.8, yaw=0.5)])
def test_a_viewpoint_is_the_pose_whichever_frame_the_points_are_in(sweep, tmp_path, last, in_map):
    poses = [pose_from_euler(0.01, 0, yaw=1.0), last]
    for number, pose in enumerate(poses):
        points = transform_points(pose, sweep) if in_map else sweep
        (tmp_path / f"{number}.pcd").write_bytes(pcd(points, pose))
    for number, pose in enumerate(poses):
        found = opened(tmp_path).frame(number).sweeps["vehicle_0"]
        np.testing.assert_allclose(found.map_from_lidar, pose, atol=1e-9)
        np.testing.assert_allclose(found.points, sweep, atol=1e-4)


def test_map_points_without_a_viewpoint_say_what_is_missing(sweep, tmp_path):
    (tmp_path / "0.pcd").write_bytes(pcd(transform_points(UTM, sweep), np.eye(4)))
    with pytest.raises(PrbiError, match=r"m from the sensor.*VIEWPOINT"):
        opened(tmp_path)


@pytest.mark.parametrize(
    "name", ["1533151603.{}00000000.pcd", "n008-2018__LIDAR_TOP__1533151603{}00000.pcd"]
)
def test_a_time_in_the_names_is_the_stamp(make_pcd, tmp_path, name):
    for tenths in (0, 5):
        (tmp_path / name.format(tenths)).write_bytes(make_pcd("binary"))
    assert opened(tmp_path).frame(1).stamp_ns == 1_533_151_603_500_000_000


def test_one_format_of_a_folder_is_read_and_the_rest_counted(make_pcd, points, tmp_path, caplog):
    (tmp_path / "0.pcd").write_bytes(make_pcd("binary"))
    (tmp_path / "0.ply").write_bytes(ply("ascii", points))
    assert len(opened(tmp_path)) == 1
    assert "1 other clouds" in caplog.text


def test_real_bins_are_told_apart(test_data):
    for pattern, point_bytes in (("kitti_object/*/*.bin", 16), ("nuscenes*/data/*/*.bin", 20)):
        sizes = {path.stat().st_size / len(read_cloud(path)) for path in test_data.glob(pattern)}
        assert sizes == {point_bytes}
