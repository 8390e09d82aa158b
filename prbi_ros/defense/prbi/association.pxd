from libc cimport math
from prbi_ros.defense.prbi cimport views
from prbi_ros.native cimport loops
from prbi_ros.tracking cimport gates

cdef double _FAR, _WHOLE_M, _PLAY, _SAME_PLACE

cdef double _play_m(double length_m, double other_m)
cdef double _gap_m(
    loops.Table values, loops.Points centres, loops.Index box, loops.Index other, double most_m
)
