"""The second built-in detector: every class of road user, to 64 m, computed sparsely."""
