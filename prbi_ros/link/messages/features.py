"""`BevFeature`."""

from __future__ import annotations

import array
from typing import Any

import numpy as np

from prbi_ros.errors import PacketError
from prbi_ros.geometry.grid import Grid
from prbi_ros.geometry.poses import Array
from prbi_ros.link.messages.basics import header, pose_message, pose_of, stamp_of
from prbi_ros.link.topics import MAP_FRAME
from prbi_ros.perception.packet import FeaturePacket

FEATURES = "prbi_ros/msg/BevFeature"


def feature_message(ros: Any, packet: FeaturePacket, frame: str = MAP_FRAME) -> Any:
    """Return a packet as a message."""
    grid = packet.grid
    return ros.BevFeature(
        header=header(ros, packet.stamp_ns, frame),
        vehicle_id=packet.vehicle_id,
        sequence=int(packet.sequence),
        pose=pose_message(ros, packet.map_from_lidar),
        ground_z=float(packet.ground_z),
        grid=ros.BevGrid(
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


def packet_of(message: Any) -> FeaturePacket:
    """Return a `BevFeature` as a packet. Only its pose is checked, as by `pose_of`."""
    grid = message.grid
    return FeaturePacket(
        vehicle_id=message.vehicle_id,
        stamp_ns=stamp_of(message),
        sequence=message.sequence,
        map_from_lidar=pose_of(message.pose),
        ground_z=message.ground_z,
        grid=Grid(grid.x, grid.y, grid.yaw, grid.cell_m, grid.cells),
        model_id=message.model_id,
        channels=message.channels,
        encoding=message.encoding,
        step=message.step,
        coverage=bytes(message.coverage),
        payload=bytes(message.payload),
    )


def usable_packet(message: Any) -> FeaturePacket | None:
    """Return a `BevFeature` as a packet, or None if it has no features or no pose."""
    try:
        return packet_of(message) if message.encoding else None
    except PacketError:
        return None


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
