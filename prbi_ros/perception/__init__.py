"""From LiDAR points to feature packets, and from groups of packets to boxes."""

from prbi_ros.native import prefer_compiled

prefer_compiled(__name__, __path__)
