from prbi_ros.native cimport loops

cpdef tuple resampled(cells, mask, loops.PointTable sources, bint dense=*)
cdef double _between(double first, double second, double share) noexcept
