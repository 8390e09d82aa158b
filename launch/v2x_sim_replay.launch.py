"""Replay the built-in scene or `source:=PATH` under attack, and end after the last frame."""

from launch import LaunchDescription

from prbi_ros.nodes.launch.replay import replay_description


def generate_launch_description() -> LaunchDescription:
    return replay_description([], {})
