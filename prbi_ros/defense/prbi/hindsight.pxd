from prbi_ros.defense.prbi cimport notes
from prbi_ros.native cimport loops

cdef double _CLEARANCE_M, _CREEPING_M_S, _YOUNG_HITS, _LEAST_SCORE, _MOST_WITNESSES
