"""rosbag2 recordings, read and written without ROS."""

from prbi_ros.sources.bag.source import BagSource
from prbi_ros.sources.bag.storage import is_bag

__all__ = ["BagSource", "is_bag"]
