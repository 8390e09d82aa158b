"""The encoder of one vehicle.

ros2 launch prbi_ros vehicle.launch.py vehicle_id:=car2 pointcloud:=/car2/lidar pose:=/car2/odom
"""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from prbi_ros.nodes.launch.vehicle import arguments, encoder


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*arguments(), OpaqueFunction(function=encoder)])
