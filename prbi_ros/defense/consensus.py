"""What ROBOSAC and PASAC share: a trusted ego, and a fresh search of the peers in every frame."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from prbi_ros.defense.base import Defense, Frame, Group, Mode, Outcome, Trust, Verdict

_EGO = Trust(1.0, 0, 0, Verdict.TRUSTED, "the ego is trusted without a check")
_ACCEPTED = Trust(1.0, 1, 0, Verdict.TRUSTED, "agrees with the ego in this frame")
_LEFT_OUT = Trust(0.0, 0, 1, Verdict.EXCLUDED, "in no group that agrees with the ego in this frame")


class EgoConsensus(Defense):
    """Fuses the ego with the peers that agree with what the ego detects alone."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self.reset()

    def reset(self) -> None:
        """Start the random draws again."""
        self._rng = np.random.default_rng(self._seed)

    def step(self, frame: Frame) -> Outcome:
        """Search the peers. Without the ego there is no reference, so all are fused unchecked."""
        fleet, ego = frozenset(frame.vehicles), frozenset([frame.ego_id])
        if not ego < fleet:
            return Outcome(frame.detect([fleet])[0], Mode.UNCHECKED, fleet)
        peers = sorted(fleet - ego)
        accepted, checks = self._search(frame, ego, peers)
        trust = {v: _ACCEPTED if v in accepted else _LEFT_OUT for v in peers}
        return Outcome(
            frame.detect([ego | accepted])[0],
            Mode.VERIFIED if accepted else Mode.DEGRADED,
            ego | accepted,
            {frame.ego_id: _EGO, **trust},
            alarm=len(accepted) < len(peers),
            verifications=checks,
        )

    def _shuffled(self, peers: list[str]) -> list[str]:
        return [peers[i] for i in self._rng.permutation(len(peers))]

    @abstractmethod
    def _search(self, frame: Frame, ego: Group, peers: list[str]) -> tuple[Group, int]:
        """Return the accepted peers, and how many groups were checked."""
