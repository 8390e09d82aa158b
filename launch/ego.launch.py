"""The encoder and the fusion node of a vehicle that uses its peers' features.

ros2 launch prbi_ros ego.launch.py vehicle_id:=car1 pointcloud:=/car1/lidar rviz:=true
"""

from launch import LaunchDescription

from prbi_ros.nodes.launch.vehicle import vehicle_description


def generate_launch_description() -> LaunchDescription:
    return vehicle_description(is_ego=True)
