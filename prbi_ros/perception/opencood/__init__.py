"""Our implementation of the PointPillars networks of HEAL and OpenCOOD, for their trainings."""
