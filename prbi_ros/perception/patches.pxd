from libc cimport math

from prbi_ros.native cimport loops

cdef double _FLAT_M, _TALL_M, _PIT_M
