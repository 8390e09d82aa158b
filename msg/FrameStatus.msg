# How one frame's output was made, and how far it can be trusted.

# No check was made: there is no defense, or no reference yet.
uint8 UNCHECKED=0
# The output passed the check.
uint8 VERIFIED=1
# An alarm is being traced. The output comes from groups that passed.
uint8 IDENTIFYING=2
# Nothing passed. The output is a prediction or a fallback.
uint8 DEGRADED=3
uint8 mode

string ego_id
# The ego's own features did not arrive, and the output comes from its peers alone.
bool ego_missing
# Objects are detected within range_m of this pose, which is in the header's frame.
geometry_msgs/Pose ego_pose
float64 range_m

# The vehicles whose features arrived in time, and those whose features are in the output.
string[] received
string[] fused
# The stamp of each received vehicle's features, in the order of `received`.
builtin_interfaces/Time[] received_stamps

# Whether the screening check failed, and its score: NaN when there was no check.
bool alarm
float64 similarity

# Group checks made to identify attackers, and all decoder passes.
uint32 verifications
uint32 decodes
# The time spent aligning, fusing, decoding and defending.
float64 elapsed_ms
