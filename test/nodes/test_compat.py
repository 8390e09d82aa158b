"""Each test runs over our stand-ins and, where they import, over the real packages."""

import array

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from rclpy.serialization import deserialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import PointCloud2, PointField

from prbi_ros.errors import PrbiError
from prbi_ros.link.messages import stamp_of
from prbi_ros.nodes import compat
from prbi_ros.nodes.convert import header
from prbi_ros.sources.pcd import read_pcd

POINTS = np.arange(36, dtype=np.float32).reshape(12, 3) - 7
DATATYPES = {"u1": 2, "i2": 3, "u2": 4, "u4": 6, "f4": 7, "f8": 8}
MS = 1_000_000


@pytest.fixture(scope="module", params=["stand-in", "real"], autouse=True)
def implementation(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "stand-in":
            patch.setattr(compat, "point_cloud2", None)
            patch.setattr(compat, "message_filters", None)
        elif compat.point_cloud2 is None or compat.message_filters is None:
            pytest.skip("sensor_msgs_py and message_filters are not installed")
        yield


def cloud_of(layout, point_step, points=POINTS, height=1, row_padding=0, order="<"):
    """`layout` lists (name, type, offset)."""
    names, kinds, offsets = zip(*layout, strict=True)
    formats = [order + kind for kind in kinds]
    dtype = {"names": names, "formats": formats, "offsets": offsets, "itemsize": point_step}
    rows = np.full((height, len(points) // height * point_step + row_padding), 0xEE, np.uint8)
    for row, part in zip(rows, np.split(points, height), strict=True):
        records = row[: len(part) * point_step].view(np.dtype(dtype))
        for axis, name in enumerate("xyz"):
            records[name] = part[:, axis]
    return PointCloud2(
        height=height,
        width=len(points) // height,
        fields=[PointField(name=n, offset=o, datatype=DATATYPES[k], count=1) for n, k, o in layout],
        is_bigendian=order == ">",
        point_step=point_step,
        row_step=rows.shape[1],
        data=array.array("B", rows.tobytes()),
    )


XYZ = [("x", "f4", 0), ("y", "f4", 4), ("z", "f4", 8)]
OUSTER = [*XYZ, ("intensity", "f4", 16), ("t", "u4", 20), ("ring", "u1", 26), ("range", "u4", 32)]
LAYOUTS = {
    "trailing padding": cloud_of(XYZ, 32),
    "integer ring": cloud_of([*XYZ, ("ring", "u2", 12)], 14),
    "organised Ouster": cloud_of(OUSTER, 48, height=4),
    "shuffled": cloud_of([("z", "f4", 1), ("i", "u1", 0), ("x", "f4", 9), ("y", "f4", 5)], 13),
    "mixed coordinates": cloud_of([("x", "f8", 0), ("y", "i2", 8), ("z", "f4", 10)], 14),
    "padded rows": cloud_of(XYZ, 12, height=3, row_padding=5),
    "big-endian": cloud_of(XYZ, 16, order=">"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_any_layout_gives_the_same_points(name):
    np.testing.assert_array_equal(compat.read_xyz(LAYOUTS[name]), POINTS)


def test_pcl_padding_fields_of_one_name_are_ignored():
    cloud = cloud_of(XYZ, 20)
    cloud.fields += [PointField(name="_", offset=o, datatype=2, count=4) for o in (12, 16)]
    np.testing.assert_array_equal(compat.read_xyz(cloud), POINTS)


def test_row_step_left_at_zero_is_forgiven():
    cloud = cloud_of(XYZ, 12, height=3)
    cloud.row_step = 0
    np.testing.assert_array_equal(compat.read_xyz(cloud), POINTS)


@pytest.mark.parametrize("points", [POINTS, POINTS[:0], POINTS * np.nan])
def test_a_created_cloud_reads_back(points):
    cloud = compat.create_cloud_xyz32(header(5, "lidar"), points)
    assert (cloud.header.frame_id, cloud.width * cloud.height) == ("lidar", len(points))
    np.testing.assert_array_equal(compat.read_xyz(cloud), points)


def test_a_cloud_with_no_fields_and_no_points_is_empty():
    assert compat.read_xyz(PointCloud2()).shape == (0, 3)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda cloud: cloud.fields.pop(), "no field z"),
        (lambda cloud: cloud.data.pop(), "143 of its 144 bytes"),
        (lambda cloud: setattr(cloud, "point_step", 10), "beyond its point_step"),
        (lambda cloud: setattr(cloud.fields[0], "datatype", 99), "unknown datatype"),
    ],
)
def test_a_broken_cloud_is_refused_with_the_cause(damage, message):
    cloud = cloud_of(XYZ, 12)
    damage(cloud)
    with pytest.raises(PrbiError, match=message):
        compat.read_xyz(cloud)


SIZES = st.integers(0, 20) | st.integers(0, 2**32 - 1)


@given(st.tuples(SIZES, SIZES, SIZES, SIZES, SIZES), st.integers(0, 9), st.booleans())
def test_any_sizes_are_read_or_refused(sizes, datatype, big):
    cloud = cloud_of(XYZ, 12)
    cloud.height, cloud.width, cloud.point_step, cloud.row_step, cloud.fields[1].offset = sizes
    cloud.fields[2].datatype, cloud.is_bigendian = datatype, big
    try:
        points = compat.read_xyz(cloud)
    except PrbiError:
        return
    assert points.shape == (cloud.height * cloud.width, 3)


def assert_is_a_sweep(points, count):
    assert points.shape == (count, 3)
    distances = np.linalg.norm(points[np.isfinite(points).all(axis=1)], axis=1)
    assert 1 < np.median(distances[distances > 0]) < 50
    assert distances.max() < 400


def test_a_real_cloud_with_an_unaligned_double(test_data):
    raw = (test_data / "clouds" / "pointcloud2_step26.cdr").read_bytes()
    cloud = deserialize_message(raw, PointCloud2)
    assert cloud.point_step == 26
    assert_is_a_sweep(compat.read_xyz(cloud), len(cloud.data) // 26)


def test_a_real_organised_ouster_cloud(test_data):
    with (test_data / "clouds" / "ouster_ros1.mcap").open("rb") as file:
        records = make_reader(file).iter_messages()
        message = next(m for schema, _, m in records if schema.name == "sensor_msgs/PointCloud2")
    old = get_typestore(Stores.ROS1_NOETIC).deserialize_ros1(
        message.data, "sensor_msgs/msg/PointCloud2"
    )
    cloud = PointCloud2(
        fields=[PointField(name=f.name, offset=f.offset, datatype=f.datatype) for f in old.fields],
        data=array.array("B", old.data.tobytes()),
        **{key: getattr(old, key) for key in ("height", "width", "point_step", "row_step")},
    )
    assert (cloud.height > 1, cloud.point_step) == (True, 48)
    assert_is_a_sweep(compat.read_xyz(cloud), cloud.height * cloud.width)


def test_a_real_sweep_in_autowares_layout(test_data):
    points = read_pcd(test_data / "clouds" / "nebula_vlp16.pcd")
    layout = [*XYZ, ("intensity", "u1", 12), ("return_type", "u1", 13), ("channel", "u2", 14)]
    read = compat.read_xyz(cloud_of(layout, 32, points))
    assert_is_a_sweep(read, len(points))
    np.testing.assert_array_equal(read, points)


def stamped(time_ms, x=0.0):
    message = PoseStamped(header=header(time_ms * MS))
    message.pose.position.x = float(x)
    return message


def test_a_message_pairs_once_with_the_nearest_inside_the_slop():
    pairs = []
    first, second = compat.synchronise(
        lambda *pair: pairs.append([stamp_of(m) // MS for m in pair]), 10, 0.05
    )
    for time_ms in (970, 990, 1020, 1300):
        second(stamped(time_ms))
    for time_ms in (1000, 1001, 1200):
        first(stamped(time_ms))
    second(stamped(1210))
    assert pairs == [[1000, 990], [1001, 1020], [1200, 1210]]
