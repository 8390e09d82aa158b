from libc cimport math

from prbi_ros.native cimport loops

cdef loops.Index _SECTORS
cdef double _LOWEST_M, _NEAREST_M, _BESIDE_M, _DEEPER_M, _ABOVE_M, _ABOVE_SHARE
