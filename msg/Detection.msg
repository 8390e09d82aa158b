# One upright 3D box, in metres, seconds and radians.

int64 NO_TRACK=-1
int64 track_id -1

# Numbered as in Autoware's ObjectClassification.
uint8 UNKNOWN=0
uint8 CAR=1
uint8 TRUCK=2
uint8 BUS=3
uint8 MOTORCYCLE=5
uint8 BICYCLE=6
uint8 PEDESTRIAN=7
uint8 classification

# From 0 to 1. It ranks boxes; it is not a calibrated probability.
float64 score

geometry_msgs/Point center
# Length, width and height.
geometry_msgs/Vector3 size
# Of the long axis. It points along the velocity when the object moves.
float64 yaw
# Along the axes of the header's frame. Zero when unknown.
geometry_msgs/Vector3 velocity
