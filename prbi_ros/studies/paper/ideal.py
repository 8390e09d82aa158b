"""Defenses under a perfect verifier: nothing moves, and just the groups with a liar fail."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from random import Random

import numpy as np

from prbi_ros.defense.base import Frame, Group, Vehicle
from prbi_ros.defense.config import DefenseConfig, PaperConfig
from prbi_ros.defense.paper import PaperPrbi
from prbi_ros.defense.registry import make_defense
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.grid import Coverage, Grid
from prbi_ros.studies.measure import Entry, Log

_QUIET_FRAMES = 5
_RANGE_M = 32.0
_CARS, _GHOSTS = (
    Boxes.of([(x, y, 0.8, 4.5, 1.9, 1.6, 0.0) for x in range(-21, 22, 6)]) for y in (8, -8)
)
_VEHICLE = Vehicle(np.eye(4), Coverage(Grid(0, 0, 0, _RANGE_M, 2), np.ones((2, 2), bool)))


def every_placement(config: DefenseConfig, vehicles: int, attackers: int) -> list[Entry]:
    """Run a form of PRBI on every set of attackers, until it has excluded as many or converged."""
    fleet, entries = _fleet(vehicles), []
    for liars in combinations(fleet, attackers):
        defense, log = make_defense(config), Log(fleet, liars)
        for age, frame in _frames(fleet, liars, 100):
            outcome = defense.run(frame)
            log.add(age, outcome)
            if len(outcome.excluded) >= attackers or getattr(defense, "converged", False):
                break
        entries.append(log.entry())
    return entries


def trusting_the_ego(config: DefenseConfig, peers: int, attackers: int, frames: int) -> list[Entry]:
    """Run a baseline, which searches the peers anew in every frame."""
    fleet = _fleet(peers + 1)
    defense = make_defense(config.updated({"robosac.attacker_ratio": attackers / peers}))
    log = Log(fleet, fleet[-attackers:])
    for age, frame in _frames(fleet, fleet[-attackers:], frames):
        log.add(age, defense.run(frame))
    return [log.entry()]


def estimates(vehicles: int, attackers: int, frames: int, rounding: str, seed: int) -> list[float]:
    """Return m in each attacked frame, with the test that would stop the sampling switched off."""
    fleet, defense = _fleet(vehicles), PaperPrbi(PaperConfig(), rounding, stop=False)
    history = []
    for _, frame in _frames(fleet, Random(seed).sample(fleet, attackers), frames):
        defense.run(frame)
        history.append(defense.m)
    return history[_QUIET_FRAMES:]


def _fleet(vehicles: int) -> list[str]:
    return [f"vehicle_{number:02d}" for number in range(vehicles)]


def _frames(
    fleet: Sequence[str], liars: Collection[str], attacked: int
) -> Iterator[tuple[int, Frame]]:
    for age in range(1 - _QUIET_FRAMES, attacked + 1):
        lying = frozenset(liars if age > 0 else ())

        def detect(groups: Sequence[Group], lying: Group = lying) -> list[Boxes]:
            return [_GHOSTS if g & lying else _CARS if g else Boxes.of() for g in groups]

        vehicles = dict.fromkeys(fleet, _VEHICLE)
        yield age, Frame(1 + age / 10, fleet[0], np.eye(4), _RANGE_M, vehicles, detect)
