# One LiDAR sweep as a bird's-eye-view feature map. A receiver trusts no field of it.

# The time of the sweep, and the map frame that the fleet shares.
std_msgs/Header header
# Must be the <vehicle> of the topic /<vehicle>/bev_features.
string vehicle_id
# Counts up by one a message, from any start. Gaps are reported as lost messages.
uint64 sequence

# The LiDAR in the map, and the map height of the road under it.
geometry_msgs/Pose pose
float64 ground_z

BevGrid grid
uint32 channels
# Names the encoder's weights. Features of different encoders cannot be fused.
string model_id

# The format of coverage and payload, with its version. An empty encoding says that the vehicle
# has no sweep for this stamp, so that nobody waits for one.
string encoding
# The feature value of one quantisation level.
float64 step
# One bit a cell, row by row, the first cell in the highest bit: set where the sender could see.
uint8[] coverage
# The features of the covered cells.
uint8[] payload
