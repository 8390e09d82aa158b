"""The built-in simulator: procedural streets, moving traffic and ray-cast LiDAR."""
