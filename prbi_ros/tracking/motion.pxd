from prbi_ros.native cimport loops

cdef double _ALONG, _ACROSS
