from libc cimport math
from prbi_ros.native cimport loops

cdef double _SLOPE, _OFFSET, _LEAST_SIGHTING, _MOST_SIGHTING, PLAIN_DENIAL
cdef double CLEAR, _FIRM_SIGHTING, _FIRM_DENIAL, _VAGUE_M, _EARLIER_SIGHTING, _EARLIER_DENIAL
cdef double _LOOKALIKE, _KEPT, _LEARNING, _FORGETTING, _WAVERING, _PRESENCE_RATE, _SHAPE_RATE

cpdef double denial_cost(double plainness, double variance)
cpdef bint is_repeated(double denial, double running)
cpdef double firm_sighting(double running)
cpdef double firm_denial(double running)
cdef double _running(double past, double now, bint is_taken_back)
