from prbi_ros.defense.prbi cimport doubts, notes
from prbi_ros.native cimport loops

cdef double _VACANT, _FORESIGHT, _STEADYING, _VAGUE_M, _HEARSAY_SCORE, _HEARSAY_CUT
