from libc cimport math

from prbi_ros.native cimport loops

cdef loops.Index _SECTORS
cdef double _LOWEST_M, _NEAREST_M

cdef loops.Index _sector(double x, double y)
