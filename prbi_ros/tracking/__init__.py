"""Follows objects from frame to frame. It knows nothing of trust."""

from prbi_ros.native import prefer_compiled

prefer_compiled(__name__, __path__)
