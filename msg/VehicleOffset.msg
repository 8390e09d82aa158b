# What must be added to one vehicle's claims for it to agree with the others.

string vehicle_id
# False when no offset fits. The vehicle is then faulty, and demoted or left out.
bool placed

# Along the axes of the map, whatever frame the objects are in.
float64 x_m
float64 y_m
# A turn about its own LiDAR.
float64 yaw_rad
# Added to its stamps.
float64 clock_s
# The true age of its sweep, over which its objects were carried forward.
float64 age_s
