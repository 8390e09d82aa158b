# A square of cells x cells squares, centred at (x, y) in the map and turned by yaw radians.
float64 x
float64 y
float64 yaw
float64 cell_m
uint32 cells
