"""The default defense, `prbi`. `defense.py` holds the per-frame steps."""
