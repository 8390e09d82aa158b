from prbi_ros.native cimport loops

cdef double _SAME_OBJECT, _LEAST_EXTENT_M, _SAME_WIDTH
