from libc cimport math
from prbi_ros.defense.prbi cimport views
from prbi_ros.native cimport loops
from prbi_ros.tracking cimport tracker

cdef double _PAST_WEIGHT, PAST_SHAPE_WEIGHT, _SLIP_S, _SLIP_RAD, _SURE_SCORE, _FIRM_PAST
cdef double _KNOWN_PLACE_M, _CARRIED_M, _EVEN_SCORE, _PLAIN_VOTE, _SURE_VOTE
cdef double _AGREED, _LEAST_AGREED_M, _VOUCHING_KEPT, _LEAD, _TIE, _COURSE_RAD
cdef loops.Index SHAPE, _TERMS

cpdef double sideslip(double complex velocity, double length_m, double width_m)
cpdef loops.Index heaviest(loops.Table weights, loops.Index row, loops.Index columns)
cpdef double bent_m(loops.Table shapes, loops.Index row, loops.Table others, loops.Index other)
cdef double complex _steered(
    double complex heading, double complex velocity, double variance, double steering
)
cdef inline double _apart(loops.Cube terms, loops.Index row, loops.Index voter, loops.Index other)
