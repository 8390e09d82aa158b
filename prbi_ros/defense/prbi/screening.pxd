from libc cimport math
from prbi_ros.native cimport loops

cdef double _FORGIVEN, _MOST_CREDIT, _FEW_NEW, _UNWATCHED_WEIGHT, _OBJECTS_PER_M2

cpdef double stray_weight(double score)
