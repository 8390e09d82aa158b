"""Replay `bag:=PATH` through the defense, adding no attack, and end after the last frame."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration

from prbi_ros.nodes.launch.replay import replay_description


def generate_launch_description() -> LaunchDescription:
    bag = DeclareLaunchArgument("bag", description="A bag's folder, or an .mcap or .db3 file.")
    return replay_description([bag], {"source": LaunchConfiguration("bag"), "attack": "none"})
