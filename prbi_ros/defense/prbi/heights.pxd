from prbi_ros.native cimport loops

cdef double _LEAST_HEIGHT_M, _TILT_RAD
