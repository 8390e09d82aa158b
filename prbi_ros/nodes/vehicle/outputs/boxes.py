"""What the outputs share."""

from __future__ import annotations

import math

from geometry_msgs.msg import Pose, Quaternion

from prbi_ros.msg import Detection


def box_pose(box: Detection) -> Pose:
    """Return a box's centre and heading as a pose."""
    turn = Quaternion(z=math.sin(box.yaw / 2), w=math.cos(box.yaw / 2))
    return Pose(position=box.center, orientation=turn)
