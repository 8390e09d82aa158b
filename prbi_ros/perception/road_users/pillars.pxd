from prbi_ros.native cimport loops

cdef double _TICK_M, _BODY_FROM_M, _BODY_TO_M, _OBSTACLE_FROM_M, _OBSTACLE_TO_M
