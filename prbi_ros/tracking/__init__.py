"""Follows objects from frame to frame. It knows nothing of trust."""
