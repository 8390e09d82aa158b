from libc cimport math

from prbi_ros.native cimport loops

cdef loops.Index _SECTORS
cdef double _RINGS_PER_M, _LOWEST_M, _HIGHEST_M, _SHORT_M, _LEVEL_M, _SUNK_M
