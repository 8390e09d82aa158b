from prbi_ros.native cimport loops

cdef double _FAINT, _LOUD, _MOST_UNMATCHED
