import threading

import pytest

from prbi_ros import (
    Boxes,
    Defense,
    DefenseConfig,
    Mode,
    Outcome,
    PrbiError,
    RunConfig,
    Trust,
    Verdict,
)
from prbi_ros.attacks.lies import Lie, near
from prbi_ros.evaluation.run import compare
from prbi_ros.geometry.boxes import CAR

NONE = DefenseConfig(name="none")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs share their cache, so all but the first edit clouds that it does not hold."""
    cache = tmp_path_factory.mktemp("cache")

    def run(name, defenses, frames=10, on_frame=None, seed=100, **attack):
        attack = {"name": name, "attackers": 1, "start": 1, "ego": "honest", **attack}
        settings = {f"attack.{key}": value for key, value in attack.items()}
        settings |= {"source.frames": frames, "model.path": "cars-1"}
        config = RunConfig(seed=seed).updated(settings)
        return compare(config, defenses, cache, on_frame)

    return run


@pytest.mark.parametrize("name", ["ghost", "remove", "slide", "reshape"])
def test_a_lie_from_edited_clouds_fools_fusion_and_loses_a_vote(name, run):
    def check_list(moment, _):
        for lie, liar in zip(moment.lies, moment.lying, strict=False):
            if name in ("ghost", "remove") or moment.index == 9:
                assert lie.shows_in(moment.sent.vehicles[liar].boxes)

    defenses = {"none": NONE, "late": DefenseConfig(name="late")}
    summaries = run(name, defenses, on_frame=check_list, method="clouds")
    undefended, voted = (summaries[key]["harm"] for key in defenses)
    assert undefended["open"] == undefended["harmed"] >= 3
    assert voted == {"open": undefended["open"], "harmed": 0, "verified": 0}
    assert summaries["none"]["harm_witnessed"] == summaries["none"]["harm_tracked"]


@pytest.mark.parametrize("name", ["ghost", "remove"])
def test_a_lie_is_drawn_into_features_that_are_boxes_in_every_frame(name):
    settings = {"model.path": "road-users-1", "source.vehicles": 2, "source.frames": 4}
    settings |= {"attack.name": name, "attack.attackers": 1, "attack.start": 1}
    ghosts = []

    def look(moment, scored):
        for lie in moment.lies:
            found = scored[""].attacked
            ghosts.extend(found.classes[near(found.xy, lie.false.xy, 0.2) & (found.scores > 0.7)])

    summary = compare(RunConfig(seed=100).updated(settings), {"": NONE}, None, look)[""]
    assert summary["harm"]["open"] == 3
    assert ghosts == [CAR] * 3 * (name == "ghost")


def test_a_split_adds_a_car_and_keeps_the_true_one(run):
    shown = []

    def look(moment, scored):
        for lie in moment.lies:
            removal = Lie("remove", lie.true, Boxes.of())
            shown.append((lie.shows_in(scored[""].attacked), removal.shows_in(scored[""].attacked)))

    run("split", {"": NONE}, 24, look, seed=101)
    assert shown.count((True, False)) >= 3


def test_a_feigned_fault_moves_the_liar_and_carries_a_lie(run):
    moments = []
    summary = run("feign", {"": NONE}, on_frame=lambda moment, _: moments.append(moment))[""]
    (liar,), last = summary["attackers"], moments[-1]
    claimed, true = (f.vehicles[liar].map_from_lidar for f in (last.sent, moments[-3].clean))
    assert 0.9 < abs(complex(*(claimed - true)[:2, 3])) < 2.3
    assert last.sent.vehicles[liar].age_s == pytest.approx(0)
    assert summary["harm"]["open"] > 0


class BelievesTheEgo(Defense):
    """Excludes every peer for good once the fusion loses a car that the ego is sure of."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.caught = False

    def step(self, frame):
        fleet = frozenset(frame.vehicles)
        boxes, own = frame.detect([fleet, frozenset([frame.ego_id])])
        self.caught |= not near(own.xy[own.scores > 0.7], boxes.xy, 2.0).all()
        verdict = Verdict.EXCLUDED if self.caught else Verdict.TRUSTED
        trust = {v: Trust(0.5, 0, 0, verdict, "") for v in fleet - {frame.ego_id}}
        return Outcome(boxes, Mode.VERIFIED, fleet, trust)


@pytest.mark.parametrize("name", ["adaptive", "stealthy"])
def test_an_adaptive_attack_aims_at_each_defense_that_is_scored(name, run):
    bystander, defenses = BelievesTheEgo(), {"none": NONE, "own": BelievesTheEgo()}
    own = run(name, defenses, 6, lambda moment, _: bystander.run(moment.sent), attackers=2)["own"]
    assert bystander.caught, "it got the frames that were aimed at no defense"
    assert own["convicted"] == [] and own["harm"]["harmed"] > 0


def test_a_defense_that_cannot_be_copied_is_named(run):
    locked = BelievesTheEgo()
    locked.lock = threading.Lock()
    with pytest.raises(PrbiError, match="BelievesTheEgo cannot be copied"):
        run("adaptive", {"": locked})
