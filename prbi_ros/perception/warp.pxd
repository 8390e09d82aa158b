from libc cimport math

from prbi_ros.native cimport loops

cdef loops.Index _cell(double at, loops.Index side)
