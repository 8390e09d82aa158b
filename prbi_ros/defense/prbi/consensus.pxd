from libc cimport math
from prbi_ros.defense.prbi cimport medians, views
from prbi_ros.native cimport loops
from prbi_ros.tracking cimport tracker

cdef double _ACROSS, _KERNEL, _LEAST_KERNEL_M, _LEAST_LENGTH_M

cdef double _likeness(loops.Cube, loops.Table, loops.Index, loops.Index, double) noexcept
