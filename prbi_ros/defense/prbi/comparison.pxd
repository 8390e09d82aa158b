from libc cimport math
from prbi_ros.defense.prbi cimport medians, screening, views
from prbi_ros.native cimport loops

cdef double _SAME_OBJECT, _SMALL_DIAGONAL_M, _TOLERANCE, _FAINT_TOLERANCE
