# Why one frame's output is what it is. Stamped like that frame's detections, and in their frame.
std_msgs/Header header
FrameStatus status
# The frame's detections in their order, then the rejected objects.
ObjectStatus[] objects
# Empty from a defense that estimates no errors.
VehicleOffset[] vehicles
Provenance provenance
