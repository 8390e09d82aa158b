from prbi_ros.native cimport loops

cdef double _ROUNDING

cdef bint _are_near(loops.Table a, loops.Index i, loops.Table b, loops.Index j)
cdef double _iou(loops.Table a, loops.Index i, loops.Table b, loops.Index j)
cdef double _swept(double complex start, double complex end, double half_x, double half_y)
