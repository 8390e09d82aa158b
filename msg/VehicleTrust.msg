# The evidence on one vehicle, and the defense's verdict.

string vehicle_id

uint8 TRUSTED=0
# New, and not fused until it has passed.
uint8 PENDING=1
uint8 SUSPECT=2
# Held to be an attacker.
uint8 EXCLUDED=3
uint8 verdict
# Why, for people to read.
string reason

float64 benign_probability
# The checks that groups with this vehicle passed and failed.
uint64 passes
uint64 failures
