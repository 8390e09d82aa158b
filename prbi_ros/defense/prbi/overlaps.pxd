from prbi_ros.defense.prbi cimport doubts, notes
from prbi_ros.native cimport loops

cdef double _OVERLAP

cdef inline bint _overlap(loops.Table values, loops.Index row, loops.Index other)
