from libc cimport math
from prbi_ros.native cimport loops

cdef double _NOISE, _FAINT_NOISE, _LEAST_SIGMA_M, LASTING_VARIANCE, _SLACK, _SLACK_RAD, _BRAKING
cdef double _ALIKE, _LEAST_SIZE_M

cpdef bint is_finite(loops.Table values, loops.Floats scores, loops.Index box)
cpdef double counted(double size_m, double other_m)
cpdef double braking_variance(double age_s)
