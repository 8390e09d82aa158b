"""The ROS 2 nodes. No other package imports ROS."""

import os

LAUNCHER_PID = os.getppid()
"""Noted before torch is imported, which takes seconds in which the launcher may end."""
