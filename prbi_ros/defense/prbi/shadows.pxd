from libc cimport math
from prbi_ros.native cimport loops

cdef double _FAR_LOSS, _HIDDEN_LOSS, _SILHOUETTE

cdef double _half_angle(loops.Table values, loops.Index row, double complex ray)
