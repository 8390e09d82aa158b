from prbi_ros.native cimport loops
