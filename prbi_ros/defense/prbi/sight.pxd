from prbi_ros.native cimport loops

cdef double _POINTS, _GLIMPSE, _SMALL_SURROUND_M, _SMALL_GLIMPSE, _SMALL_HALF_M, _RESOLUTION_M
cdef double _STRICT_GLIMPSE, _STRICT_PLAIN, _INNER, _FOOTPRINT_POINTS, _KEEN_PLAIN, _KEEN_CLEAR

cdef inline double _share(
    double covered, double crossed, bint is_small, bint is_strict, bint is_keen
)
cdef inline double _at(loops.MarkCube masks, loops.Index mask, double complex cell)
cdef inline double _on_footprint(
    loops.MarkCube masks,
    loops.Index mask,
    double complex centre,
    double complex length,
    double complex width,
)
cdef inline double _on_ray(
    loops.MarkCube masks,
    loops.Index mask,
    double complex centre,
    double complex metre,
    double half_m,
)
