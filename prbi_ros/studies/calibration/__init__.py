"""`prbi calibrate`: a detector's log, replayed through a consistency check."""
