"""The quality of service of every topic."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from prbi_ros.link.admission import QUEUED

LOCKSTEP = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""Loses nothing, not even what was sent before the reader started."""

RELIABLE = QoSProfile(depth=5)
"""For publishers, because it suits readers of either kind."""

BEST_EFFORT = QoSProfile(depth=QUEUED, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For reading from the radio: a feature map that is sent again comes too late."""

LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For a reader that keeps only the last message."""

OWN_FEATURES = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
"""Each message costs a frame, so a longer queue would make a slow node's output older."""
