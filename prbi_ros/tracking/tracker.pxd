from libc cimport math
from prbi_ros.native cimport loops

cdef double _GATE_SIGMAS, _GATE_SLACK_M, WIDEST_GATE_M, _DETECTION_SHARE, _FRESH_S
cdef double _STANDING_SIGMAS, _MOVING_M_S, _CLEAR_SCORE, _STEADY_HITS, _FIRST_SIGHT_RANK
cdef double _COASTING_RANK

cpdef double gate_m(double variance, double slack_m)
cpdef double match_cost(double complex gap, double along_m, double across_m)
cpdef double elongation(double length_m, double width_m)
