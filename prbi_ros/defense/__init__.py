"""PRBI and the baselines, behind one interface."""
