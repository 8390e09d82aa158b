"""Our implementation of the detection networks of coperception, for its checkpoints."""
