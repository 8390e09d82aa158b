from prbi_ros.native cimport loops

cdef double _ACCELERATION
