import math
import sys

import pytest

from prbi_ros.defense.base import Status, Support
from prbi_ros.errors import PrbiError
from prbi_ros.link.messages import STATUSES, outcome_of, pose_of, with_objects
from prbi_ros.msg import Detection, ObjectStatus
from prbi_ros.nodes.vehicle.fusion import FusionNode


@pytest.mark.parametrize(
    ("output", "package"),
    [("vision_msgs", "vision_msgs"), ("autoware", "autoware_perception_msgs")],
)
def test_an_output_whose_package_is_missing_stops_start_up(ros, monkeypatch, output, package):
    monkeypatch.setitem(sys.modules, f"{package}.msg", None)
    with pytest.raises(PrbiError, match=f"outputs: {output} needs the ROS package {package}"):
        ros.start(FusionNode, params={"outputs": [output]})


def with_output(ros, start_ego, output, kind, topic):
    ego = start_ego({"outputs": [output]})
    heard = ros.listen(kind, f"/ego/fusion/output/{topic}")
    for index in range(4):
        ego.frame(index)
    assert [m.header for m in heard] == [m.header for m in ego.detections]
    assert len(ego.detections[-1].detections) > 3
    return ego.detections[-1].detections, heard[-1]


def assert_placed(pose, box):
    turn = pose_of(pose)[:2, 0]
    assert pose.position == box.center
    assert turn == pytest.approx([math.cos(box.yaw), math.sin(box.yaw)])


def test_vision_msgs_output_holds_the_same_boxes(ros, start_ego):
    messages = pytest.importorskip("vision_msgs.msg", reason="vision_msgs is not installed")
    boxes, output = with_output(
        ros, start_ego, "vision_msgs", messages.Detection3DArray, "detections_3d"
    )
    for box, found in zip(boxes, output.detections, strict=True):
        assert_placed(found.bbox.center, box)
        assert (found.bbox.size, found.results[0].hypothesis.score) == (box.size, box.score)
        assert found.id == str(box.track_id)


def test_autoware_output_holds_the_same_boxes_with_twist_in_their_own_frame(ros, start_ego):
    messages = pytest.importorskip(
        "autoware_perception_msgs.msg", reason="Autoware is not installed"
    )
    boxes, output = with_output(ros, start_ego, "autoware", messages.DetectedObjects, "objects")
    for box, found in zip(boxes, output.objects, strict=True):
        pose = found.kinematics.pose_with_covariance.pose
        twist = found.kinematics.twist_with_covariance.twist.linear
        assert_placed(pose, box)
        assert found.shape.dimensions == box.size
        assert found.classification[0].label == messages.ObjectClassification.CAR
        in_map = pose_of(pose)[:2, :2] @ (twist.x, twist.y)
        assert in_map == pytest.approx([box.velocity.x, box.velocity.y])
        motion = found.kinematics
        assert motion.has_twist == (motion.orientation_availability == motion.AVAILABLE)
        assert twist.x >= 0 or not motion.has_twist


def test_moving_boxes_point_along_their_velocity(drive, start_ego):
    ego = start_ego()
    for index in range(8):
        ego.frame(index)
    boxes = [box for message in ego.detections for box in message.detections]
    moving = [box for box in boxes if math.hypot(box.velocity.x, box.velocity.y) > 1]
    assert len(moving) > 10
    assert all(b.velocity.x * math.cos(b.yaw) + b.velocity.y * math.sin(b.yaw) >= 0 for b in moving)


def test_each_object_is_explained_and_a_rejected_one_is_in_no_other_topic(start_ego, own_defense):
    ego = start_ego(own_defense)
    ego.frame(0, lying=["near"])
    (detections,), (report,) = ego.detections, ego.objects
    assert (report.header, report.status.fused) == (detections.header, detections.status.fused)
    outcome = with_objects(outcome_of(detections, ego.reports[0]), report)
    kept, rejected = len(outcome.boxes), len(outcome.rejected)
    assert kept > 3 and rejected > 3
    assert [found.detection for found in report.objects[:kept]] == detections.detections
    assert [s.status for s in outcome.support] == [Status.CONFIRMED] * kept + [
        Status.REJECTED
    ] * rejected
    assert outcome.support[-1] == Support(Status.REJECTED, 0.0, {"near"}, {"ego", "far", "last"})
    assert (outcome.trust["near"].offset.placed, outcome.trust["far"].offset.placed) == (
        False,
        True,
    )
    assert outcome.boxes.classes.tolist() == [Detection.BUS] * kept
    assert {getattr(ObjectStatus, status.name): status for status in Status} == STATUSES


def test_a_defense_that_judges_no_object_says_so(start_ego):
    ego = start_ego({"defense.name": "none"})
    ego.frame(0)
    assert {found.status for found in ego.objects[0].objects} == {ObjectStatus.UNCHECKED}
    assert ego.objects[0].vehicles == []
