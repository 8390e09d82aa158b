from prbi_ros.native cimport loops

cdef double _MOST_UNSOUND, _RECOVERY
