from prbi_ros.native cimport loops

cdef double _POINTS, _GLIMPSE, _SMALL_SURROUND_M, _SMALL_GLIMPSE, _SMALL_HALF_M
cdef double _RESOLUTION_M, _STRICT_GLIMPSE, _STRICT_PLAIN, _INNER, _FOOTPRINT_POINTS

cdef inline double _at(loops.MarkTable mask, double complex cell)
cdef inline double _on_footprint(
    loops.MarkTable mask, double complex centre, double complex length, double complex width
)
cdef inline double _on_ray(
    loops.MarkTable mask, double complex centre, double complex metre, double half_m
)
