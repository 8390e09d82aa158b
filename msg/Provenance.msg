# What it takes, besides the features, to make one frame's output again.

# A hash of the defense's code, and its settings as a JSON object by dotted key.
string defense_version
string settings
# How many frames the defense has seen before this one, since it started or was reset.
uint64 frame
# The benign probabilities that it was given just before this frame, as after a restart.
string[] restored_ids
float64[] restored_probabilities
# Where the header's frame is in the map.
geometry_msgs/Pose map_from_output
