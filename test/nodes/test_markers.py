import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from prbi_ros.geometry.poses import invert, transform_points
from prbi_ros.link import topics
from prbi_ros.link.messages import points_of
from prbi_ros.msg import BevFeature, DetectionArray
from prbi_ros.nodes import convert
from prbi_ros.nodes.compat import create_cloud_xyz32
from prbi_ros.nodes.tf_message import tf_message
from prbi_ros.nodes.vehicle.fusion import FusionNode
from prbi_ros.nodes.vehicle.markers import MarkersNode

MARKERS = "/ego/markers/output/markers"


def ahead_up(points):
    """The view's y is the ego's x."""
    return np.stack([-points[..., 1], points[..., 0]], axis=-1)


@pytest.mark.parametrize("cloud_frame", ["lidar", "map"])
def test_the_view_of_a_vehicle_without_tf_has_its_boxes_its_peer_and_its_cloud(
    ros, drive, cloud_frame
):
    ros.start(FusionNode, params={"vehicles": ["near"], "defense.name": "none"})
    ros.start(MarkersNode)
    frames, tf = ros.listen(MarkerArray, MARKERS), ros.listen(tf_message(), "/tf")
    clouds = ros.listen(PointCloud2, "/ego/markers/output/cloud")
    detections = ros.listen(DetectionArray, topics.detections("ego"))
    lidar = ros.publisher(PointCloud2, "/ego/markers/input/pointcloud")
    radios = {v: ros.publisher(BevFeature, topics.features_topic(v)) for v in ("near", "ego")}
    ego, near = (drive.frames[0][v].map_from_lidar for v in ("ego", "near"))
    post = np.array([[10.0, 2.0, 0.0]])
    points = post if cloud_frame == "lidar" else transform_points(ego, post)
    indexes = iter(range(10_000))

    def sweep():
        index = next(indexes)
        stamp_ns = drive.stamp_ns(index)
        lidar.publish(create_cloud_xyz32(convert.header(stamp_ns, cloud_frame), points))
        for v, radio in radios.items():
            packet = drive.packet(v, 0, stamp_ns=stamp_ns, sequence=index)
            radio.publish(convert.feature_message(packet))

    def shown(name):
        return [m for m in frames[-1].markers if m.ns == name] if frames else []

    ros.until(lambda: len(shown("vehicles")) == 2 and tf and clouds and clouds[-1].width, sweep)
    assert {m.header.frame_id for m in frames[-1].markers} == {"ego/view"}
    assert points_of(clouds[-1])[:, :2] == pytest.approx(ahead_up(post), abs=0.05)
    peer, expected = shown("vehicles")[1].pose.position, ahead_up((invert(ego) @ near)[:3, 3])
    expected *= min(32 / np.hypot(*expected), 1)
    assert (peer.x, peer.y) == pytest.approx(expected, abs=0.05)
    stamp = frames[-1].markers[0].header.stamp
    output = ros.until(lambda: [m for m in detections if m.header.stamp == stamp])[0]
    centres = np.array([(d.center.x, d.center.y, d.center.z) for d in output.detections])
    corners = np.array([(p.x, p.y) for p in shown("defended")[0].points]).reshape(-1, 24, 2)
    in_view = ahead_up(transform_points(invert(ego), centres))
    assert corners.mean(axis=1) == pytest.approx(in_view, abs=0.05)
    (edge,) = tf[-1].transforms
    assert (edge.header.frame_id, edge.child_frame_id) == ("map", "ego/view")
    assert edge.transform.translation.x == pytest.approx(ego[0, 3])


def test_a_silent_fusion_node_is_shown_as_such(ros):
    ros.start(MarkersNode)
    frames = ros.listen(MarkerArray, MARKERS)
    clear, notice = ros.until(lambda: frames)[0].markers
    assert clear.action == clear.DELETEALL and "No output from /ego/fusion" in notice.text
