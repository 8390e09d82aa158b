from libc cimport math
from prbi_ros.native cimport loops

cdef double _STEP_CELLS
