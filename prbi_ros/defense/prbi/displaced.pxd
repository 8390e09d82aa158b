from prbi_ros.defense.prbi cimport notes
from prbi_ros.native cimport loops

cdef double _NEARBY_M, _LOSS
