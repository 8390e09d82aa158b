from prbi_ros.defense.prbi cimport medians, notes
from prbi_ros.native cimport loops

cdef double _LED_M_S, _LEAST_BORN_M, _LATELY_S, _TOUCHING_ALONG, _TOUCHING_ACROSS
