# The boxes of one frame, in the header's frame. Published for every frame, even an empty one.
std_msgs/Header header
FrameStatus status
Detection[] detections
