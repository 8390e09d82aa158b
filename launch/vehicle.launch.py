"""The encoder of one vehicle.

ros2 launch prbi_ros vehicle.launch.py vehicle_id:=car2 pointcloud:=/car2/lidar
"""

from launch import LaunchDescription

from prbi_ros.nodes.launch.vehicle import vehicle_description


def generate_launch_description() -> LaunchDescription:
    return vehicle_description(is_ego=False)
