from libc cimport math
from prbi_ros.native cimport loops

cdef double _invert(loops.Table matrix)
