"""Settles what a run's settings leave open: the scene, and who attacks. It needs no torch."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from random import Random

from prbi_ros.attacks.config import FLOODS, AttackConfig
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.errors import PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.perception.config import ORACLES
from prbi_ros.sources.base import Source
from prbi_ros.sources.open import open_source

_USUAL_ATTACKERS = 2


@dataclass(frozen=True, eq=False)
class Plan:
    """One run, ready to start."""

    source: Source
    attackers: tuple[str, ...]
    config: RunConfig
    attack_start: int
    """The first frame that counts towards AP: 0 when nobody attacks."""

    def briefed(self, defense: DefenseConfig) -> DefenseConfig:
        """Tell ROBOSAC the share of the peers that attack, as its paper does."""
        peers = self.source.vehicle_ids[1:]
        if defense.robosac.attacker_ratio >= 0:
            return defense
        ratio = len(set(peers).intersection(self.attackers)) / max(len(peers), 1)
        return defense.updated({"robosac.attacker_ratio": ratio})


def plan_run(config: RunConfig, source: Source | None = None) -> Plan:
    """Open the source, unless it is given, and draw the attackers. The ego may be one."""
    if source is None:
        source = open_source(config.source, config.seed)
    config = replace(config, model=config.model.for_features(source.model_ids))
    order = list(source.vehicle_ids)
    Random(f"attackers {config.seed}").shuffle(order)
    if config.attack.ego != "any":
        ego_id = source.vehicle_ids[0]
        order.remove(ego_id)
        order.insert(0 if config.attack.ego == "lying" else len(order), ego_id)
    attackers = tuple(sorted(order[: _count_attackers(config.attack, source)]))
    _check_faults(config, source)
    if attackers:
        _warn_of_unused_settings(config)
    plan = Plan(source, attackers, config, config.attack.start if attackers else 0)
    return replace(plan, config=replace(config, defense=plan.briefed(config.defense)))


def _check_faults(config: RunConfig, source: Source) -> None:
    if config.faults.any and config.model.path in ORACLES:
        raise PrbiError(f"faults act on features, and the model {config.model.path!r} has none")
    if config.faults.any and len(source.vehicle_ids) == 1:
        raise PrbiError(f"faults are the peers', and {source.name} has only the ego")


def _warn_of_unused_settings(config: RunConfig) -> None:
    attack, warn = config.attack, logging.getLogger(__name__).warning
    if config.model.path in ORACLES and attack.name not in FLOODS:
        warn("the model %r has no features, so %s acts as a flood", config.model.path, attack.name)
    elif attack.edits_clouds and attack.budget != AttackConfig().budget:
        warn("a lie that is made from edited clouds is not held to the budget")


def _count_attackers(attack: AttackConfig, source: Source) -> int:
    most = len(source.vehicle_ids) - 1
    if attack.name == "none":
        return 0
    if attack.attackers > most:
        raise PrbiError(
            f"too many attackers: {attack.attackers} among {most + 1} vehicles leave none honest"
        )
    count = min(_USUAL_ATTACKERS, most) if attack.attackers < 0 else attack.attackers
    if count and attack.start >= len(source):
        problem = f"the attack starts at frame {attack.start}, but the last is {len(source) - 1}"
        if attack.start != AttackConfig().start:
            raise PrbiError(f"{problem}; lower --attack-start")
        logging.getLogger(__name__).warning("%s, so nobody attacks; see --attack-start", problem)
        return 0
    return count
