# What the defense holds of each vehicle after one frame. Stamped like that frame's detections.
std_msgs/Header header
FrameStatus status
VehicleTrust[] vehicles
