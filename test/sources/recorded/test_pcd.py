import codecs
import struct

import numpy as np
import pytest

from prbi_ros.errors import PrbiError
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import open_source
from prbi_ros.sources.pcd import check_pcd, read_pcd

LAYOUTS = ("ascii", "binary", "binary_compressed")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cloud.pcd"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_xyz_is_found_among_fields_of_other_types(layout, make_pcd, points, path):
    points[1, 0] = np.nan
    path.write_bytes(make_pcd(layout, points))
    np.testing.assert_array_equal(read_pcd(path), points)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_empty_cloud_is_read(layout, make_pcd, points, path):
    path.write_bytes(make_pcd(layout, points[:0]))
    assert read_pcd(path).shape == (0, 3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_cloud_cut_anywhere_before_its_last_value_is_named(layout, make_pcd, path):
    content = make_pcd(layout)
    for length in range(len(content) - 4):
        path.write_bytes(content[:length])
        with pytest.raises(PrbiError, match=r"cloud\.pcd"):
            check_pcd(path)


def test_a_cloud_saved_on_windows_is_read(make_pcd, points, path):
    path.write_bytes(codecs.BOM_UTF8 + make_pcd("ascii").replace(b"\n", b"\r\n") + b"\r\n")
    np.testing.assert_array_equal(read_pcd(path), points)


def test_a_compressed_copy_may_overlap_its_own_output(path):
    packed = b"\x03" + struct.pack("<f", 1.5) + bytes([7 << 5, 20 - 9, 3])
    header = b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 2\nDATA binary_compressed\n"
    path.write_bytes(header + struct.pack("<II", len(packed), 24) + packed)
    assert read_pcd(path).tolist() == [[1.5] * 3] * 2


def test_a_cloud_without_z_names_the_fields_it_has(make_pcd, path):
    path.write_bytes(make_pcd("binary").replace(b"y z t", b"y h t"))
    with pytest.raises(PrbiError, match="no field z among ring, x, y, h, t"):
        read_pcd(path)


def test_a_folder_of_clouds_is_one_vehicle_in_numeric_order(make_pcd, points, tmp_path):
    for number in (10, 9):
        (tmp_path / f"{number}.pcd").write_bytes(make_pcd("binary", points + number))
    source = open_source(SourceConfig(path=str(tmp_path)))
    first = source.frame(0)
    assert (len(source), first.labels) == (2, None)
    np.testing.assert_array_equal(first.sweeps["vehicle_0"].points, points + 9)


@pytest.mark.parametrize("name", ["velodyne_street/0000000000.pcd", "nebula_vlp16.pcd"])
def test_real_sweeps_lie_around_their_sensor(name, test_data):
    cloud = read_pcd(test_data / "clouds" / name)
    assert len(cloud) > 1000
    assert 1 < np.nanmedian(np.linalg.norm(cloud, axis=1)) < 30
