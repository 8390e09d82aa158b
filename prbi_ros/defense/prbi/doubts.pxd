from libc cimport math
from prbi_ros.defense.prbi cimport medians, notes
from prbi_ros.native cimport loops

cdef double QUORUM, LIKELY, SURE, STEADY
cdef double _SETTLED, _WITHHELD, _DISSENT, _SKID_M_S, _SKID_HITS, _LASTING_SKIDS, _RECANTED
