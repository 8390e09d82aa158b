"""The second built-in detector: every class of road user, to 64 m, computed sparsely."""

from prbi_ros.native import prefer_compiled

prefer_compiled(__name__, __path__)
