"""Topics, messages, admission and collection: what the nodes do that needs no ROS."""
