from libc cimport math
from prbi_ros.native cimport loops
from prbi_ros.tracking cimport gates

cdef double _GATE_SLACK_M, _DETECTION_SHARE, _FRESH_S, _STANDING_SIGMAS, _MOVING_M_S
cdef double _CLEAR_SCORE, _STEADY_HITS, _FIRST_SIGHT_RANK, _COASTING_RANK
cdef double _SWERVING, _WALKING

cpdef double elongation(double length_m, double width_m)
