"""The nodes that only a replay has."""
