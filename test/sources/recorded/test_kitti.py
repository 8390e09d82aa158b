"""KITTI's object layout."""

import shutil

import numpy as np
import pytest

from prbi_ros import PrbiError, SourceConfig, open_source
from prbi_ros.geometry.boxes import PEDESTRIAN
from prbi_ros.sources.hits import count_hits

CALIBRATION = (
    "P2: 1 0 0\nR0_rect: 1 0 0 0 1 0 0 0 1\nTr_velo_to_cam: 0 -1 0 0 0 0 -1 0 1 0 0 -0.3\n"
)
LABELS = (
    "Car 0 0 0 1 2 3 4 1.5 1.8 4.0 -2.0 1.75 9.7 0.3\n"
    "Pedestrian 0 0 0 1 2 3 4 1.8 0.6 0.6 3 1.7 20 0\n"
    "DontCare -1 -1 -10 5 1 5 1 -1 -1 -1 -1000 -1000 -1000 -10\n"
)


@pytest.fixture
def kitti(tmp_path, points):
    root = tmp_path / "training"
    for folder in ("velodyne", "label_2", "calib"):
        (root / folder).mkdir(parents=True)
    for name, labels in (("000000", LABELS), ("000007", "")):
        np.pad(points, ((0, 0), (0, 1))).tofile(root / "velodyne" / f"{name}.bin")
        (root / "label_2" / f"{name}.txt").write_text(labels)
        (root / "calib" / f"{name}.txt").write_text(CALIBRATION)
    return root


def opened(path):
    return open_source(SourceConfig(path=str(path)))


@pytest.mark.parametrize("given", ["..", ".", "velodyne"])
def test_labels_move_from_the_camera_to_the_lidar(kitti, given):
    frame = opened((kitti / given).resolve()).frame(0)
    expected = [[10, 2, -1, 4, 1.8, 1.5, -0.3 - np.pi / 2]]
    np.testing.assert_allclose(frame.seen_labels().values, expected)
    assert (frame.others.classes.tolist(), len(frame.seen_others())) == ([PEDESTRIAN], 0)
    assert frame.labelled(np.array([[10, 8], [10, 9], [-10, 0]])).tolist() == [True, False, False]


def test_sweeps_are_too_far_apart_to_share_a_past(kitti):
    first, second = map(opened(kitti).frame, (0, 1))
    assert second.stamp_ns - first.stamp_ns >= 60e9
    assert len(second.labels) == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_labels_saved_on_windows_are_read(kitti, encoding):
    text = LABELS.replace("\n", "\r\n\r\n").replace(" ", "\t")
    (kitti / "label_2" / "000000.txt").write_bytes(text.encode(encoding))
    assert len(opened(kitti).frame(0).labels) == 1


def test_the_testing_split_has_no_labels(kitti):
    shutil.rmtree(kitti / "label_2")
    assert opened(kitti).frame(1).labels is None


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("label_2", LABELS[:30], "line 1 has 11 columns"),
        ("label_2", LABELS.replace("9.7", "9,7"), "the box on line 1 must be 7 finite numbers"),
        ("calib", CALIBRATION.replace("Tr_velo", "Tr_imu"), "no Tr_velo_to_cam"),
        ("calib", CALIBRATION.replace("-1", "0"), ".* is not a rotation"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(kitti, file, content, cause):
    (kitti / file / "000007.txt").write_text(content)
    with pytest.raises(PrbiError, match=f"{file}/000007.txt: {cause}"):
        opened(kitti)


def test_real_labels_hold_their_points(test_data):
    source, counts = opened(test_data / "kitti_object"), []
    for frame in map(source.frame, range(len(source))):
        near = frame.labels.around_ego(np.eye(4), 20)
        counts.extend(count_hits(frame.sweeps["vehicle_0"].points, np.eye(4), near))
    assert len(counts) > 10
    assert min(counts) > 30
