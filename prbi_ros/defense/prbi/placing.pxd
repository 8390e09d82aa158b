from libc cimport math
from prbi_ros.defense.prbi cimport medians
from prbi_ros.native cimport loops

cdef double _TIGHT, _ALIKE, _LEAST_ALIKE_M, _PLAIN, _SURE_COST, _SLIP_M
