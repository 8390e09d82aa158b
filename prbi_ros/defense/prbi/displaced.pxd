from prbi_ros.defense.prbi cimport notes
from prbi_ros.native cimport loops

cdef double _NEARBY_M, _LOSS

cdef double _backing(loops.Table saw, loops.Index row, loops.Marks credible, loops.Index ego)
