from libc cimport math
from prbi_ros.native cimport loops

cdef double GATE_SIGMAS, WIDEST_GATE_M, _LANE_M

cpdef double gate_m(double variance, double slack_m)
cpdef double side_gate_m(double variance, double slack_m)
cpdef double match_cost(double complex gap, double along_m, double across_m)
cdef void _pair(loops.Table costs, loops.Rows rows, loops.Rows columns, loops.Rows found)
