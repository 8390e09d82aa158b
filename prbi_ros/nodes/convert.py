"""The writers of `prbi_ros.link.messages`, bound to ROS's message classes."""

from __future__ import annotations

from functools import partial
from types import SimpleNamespace

import builtin_interfaces.msg
import geometry_msgs.msg
import std_msgs.msg

import prbi_ros.msg
from prbi_ros.link.messages import basics, detections, features, objects

_PACKAGES = (builtin_interfaces.msg, geometry_msgs.msg, std_msgs.msg, prbi_ros.msg)
ROS = SimpleNamespace(**{k: v for p in _PACKAGES for k, v in vars(p).items() if k[0].isupper()})

time_message = partial(basics.time_message, ROS)
header = partial(basics.header, ROS)
pose_message = partial(basics.pose_message, ROS)
no_sweep = features.no_sweep
feature_message = partial(features.feature_message, ROS)
detections_message = partial(detections.detections_message, ROS)
outcome_messages = partial(detections.outcome_messages, ROS)
objects_message = partial(objects.objects_message, ROS)
