"""The replay graph: which processes run, and how they are joined. Importing it needs no ROS."""
