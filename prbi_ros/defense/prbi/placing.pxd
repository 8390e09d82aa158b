from prbi_ros.native cimport loops

cdef double _TIGHT, _PLAIN, _SURE_COST, _SLIP_M
