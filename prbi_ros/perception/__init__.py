"""From LiDAR points to feature packets, and from groups of packets to boxes."""
