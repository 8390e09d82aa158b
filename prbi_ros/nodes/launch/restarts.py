"""Whether a node that ended is started again."""

from __future__ import annotations

from prbi_ros.nodes.running import BAD_INPUT

_MOST_SHORT_LIVES = 3
_SHORT_S = 30.0


class Restarts:
    """Unlike `respawn`, this gives up on a node that cannot stay up."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._short_lives = 0

    def refusal(self, exit_code: int, lived_s: float) -> str:
        """Count one end, and say why the node is not started again. Empty means that it is."""
        if exit_code == BAD_INPUT:
            return f"the {self._name} node did not start; its error is above"
        self._short_lives = self._short_lives + 1 if lived_s < _SHORT_S else 0
        if self._short_lives < _MOST_SHORT_LIVES:
            return ""
        return (
            f"the {self._name} node ended within {_SHORT_S:g} s of its start {_MOST_SHORT_LIVES} "
            f"times in a row, last with exit code {exit_code}; its error is above"
        )
