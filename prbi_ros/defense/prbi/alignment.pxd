from prbi_ros.native cimport loops

cdef double _VIEW_VARIANCE, _OUTLIER_SIGMAS

cdef loops.Index _nearest(
    loops.RowTable table, loops.Index row, loops.Points places, loops.Index vehicle
)
cdef _add_object(
    loops.Table information,
    loops.Floats gradient,
    loops.Points places,
    loops.PointTable slopes,
    loops.Floats says,
)
