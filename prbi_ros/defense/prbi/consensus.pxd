from libc cimport math
from prbi_ros.defense.prbi cimport views
from prbi_ros.native cimport loops
from prbi_ros.tracking cimport tracker

cdef double _PAST_WEIGHT, _PAST_SHAPE_WEIGHT, _SLIP_S, _SLIP_RAD, _ACROSS, _SURE_SCORE
cdef double _KERNEL, _LEAST_KERNEL_M, _KNOWN_PLACE_M, _CARRIED_M
cdef loops.Index _SHAPE, _HEIGHT, _TERMS

cpdef double sideslip(double complex velocity, double length_m, double width_m)
cdef loops.Index _heaviest(loops.Table weights, loops.Index row, loops.Index columns)
