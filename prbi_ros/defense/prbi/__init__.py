"""The default defense, `prbi`. `defense.py` holds the per-frame steps."""

from prbi_ros.native import prefer_compiled

prefer_compiled(__name__, __path__)
