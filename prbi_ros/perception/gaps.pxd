from prbi_ros.native cimport loops

cdef loops.Index _SKIP
