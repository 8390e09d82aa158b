"""The package's own types as ROS messages. `prbi_ros.link.messages` reads them back."""

from __future__ import annotations

import array
from collections.abc import Mapping

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from std_msgs.msg import Header

from prbi_ros.defense.base import Frame, Outcome
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array, quaternion_of
from prbi_ros.link.topics import MAP_FRAME
from prbi_ros.msg import (
    BevFeature,
    BevGrid,
    Detection,
    DetectionArray,
    FrameStatus,
    TrustReport,
    VehicleTrust,
)
from prbi_ros.perception.packet import FeaturePacket


def time_message(time_ns: int) -> Time:
    """Return a time as a message."""
    sec, nanosec = divmod(int(time_ns), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def header(time_ns: int, frame: str = MAP_FRAME) -> Header:
    """Return a header."""
    return Header(stamp=time_message(time_ns), frame_id=frame)


def pose_message(pose: Array) -> Pose:
    """Return a 4 x 4 pose as a message."""
    x, y, z = pose[:3, 3].tolist()
    qx, qy, qz, qw = quaternion_of(pose).tolist()
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def no_sweep(vehicle_id: str, time_ns: int, map_from_lidar: Array | None = None) -> FeaturePacket:
    """Return the packet that tells receivers not to wait for this vehicle's features."""
    return FeaturePacket(
        vehicle_id=vehicle_id,
        stamp_ns=time_ns,
        sequence=0,
        map_from_lidar=np.eye(4) if map_from_lidar is None else map_from_lidar,
        ground_z=0.0,
        grid=Grid(0.0, 0.0, 0.0, 0.0, 0),
        model_id="",
        channels=0,
        encoding="",
        step=0.0,
        coverage=b"",
        payload=b"",
    )


def feature_message(packet: FeaturePacket, frame: str = MAP_FRAME) -> BevFeature:
    """Return a packet as a message."""
    grid = packet.grid
    return BevFeature(
        header=header(packet.stamp_ns, frame),
        vehicle_id=packet.vehicle_id,
        sequence=int(packet.sequence),
        pose=pose_message(packet.map_from_lidar),
        ground_z=float(packet.ground_z),
        grid=BevGrid(
            x=float(grid.x),
            y=float(grid.y),
            yaw=float(grid.yaw),
            cell_m=float(grid.cell_m),
            cells=int(grid.cells),
        ),
        channels=int(packet.channels),
        model_id=packet.model_id,
        encoding=packet.encoding,
        step=float(packet.step),
        # rclpy checks any other kind of sequence element by element.
        coverage=array.array("B", packet.coverage),
        payload=array.array("B", packet.payload),
    )


def detections_message(
    boxes: Boxes, header: Header, status: FrameStatus | None = None
) -> DetectionArray:
    """Return boxes as a message."""
    columns = (boxes.values, boxes.scores, boxes.ids, boxes.velocities)
    detections = [
        Detection(
            track_id=track_id,
            classification=Detection.CAR,
            score=score,
            center=Point(x=x, y=y, z=z),
            size=Vector3(x=length, y=width, z=height),
            yaw=yaw,
            velocity=Vector3(x=vx, y=vy),
        )
        for (x, y, z, length, width, height, yaw), score, track_id, (vx, vy) in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]
    return DetectionArray(header=header, status=status or FrameStatus(), detections=detections)


def outcome_messages(
    frame: Frame, outcome: Outcome, header: Header, stamps_ns: Mapping[str, int]
) -> tuple[DetectionArray, TrustReport]:
    """Return a defense's answer as the two messages that the fusion node publishes."""
    status = FrameStatus(
        mode=getattr(FrameStatus, outcome.mode.name),
        ego_id=frame.ego_id,
        ego_missing=frame.ego_id not in frame.vehicles,
        ego_pose=pose_message(frame.map_from_ego),
        range_m=float(frame.range_m),
        received=sorted(frame.vehicles),
        received_stamps=[time_message(stamps_ns[v]) for v in sorted(frame.vehicles)],
        fused=sorted(outcome.fused),
        alarm=bool(outcome.alarm),
        similarity=float(outcome.similarity),
        verifications=int(outcome.verifications),
        decodes=int(outcome.decodes),
        elapsed_ms=float(outcome.elapsed_ms),
    )
    vehicles = [
        VehicleTrust(
            vehicle_id=vehicle_id,
            verdict=getattr(VehicleTrust, trust.verdict.name),
            reason=trust.reason,
            benign_probability=float(trust.benign_probability),
            passes=int(trust.passes),
            failures=int(trust.failures),
        )
        for vehicle_id, trust in sorted(outcome.trust.items())
    ]
    report = TrustReport(header=header, status=status, vehicles=vehicles)
    return detections_message(outcome.boxes, header, status), report
