"""Where sweeps, poses and labels come from."""
