from prbi_ros.defense.prbi cimport views
from prbi_ros.native cimport loops

cdef double _OUTLIER_SIGMAS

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
