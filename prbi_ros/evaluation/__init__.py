"""Runs without ROS: scoring, experiments and the benchmark."""
