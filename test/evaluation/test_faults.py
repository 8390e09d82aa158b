import math

import numpy as np
import pytest

from prbi_ros import PrbiError, RunConfig
from prbi_ros.evaluation.config import FaultConfig
from prbi_ros.evaluation.faults import Faults, misplaced
from prbi_ros.evaluation.plan import plan_run
from prbi_ros.evaluation.run import compare

FLEET = [f"vehicle_{i}" for i in range(5)]
FRAME_NS = 100_000_000


def faults(frames=4, **settings):
    return Faults(FaultConfig(**settings), FLEET, ["vehicle_1"], frames, seed=0)


def test_peers_wander_slowly_by_the_given_spread():
    wandering = faults(pose_error=0.4)
    frames = [wandering.pose_errors(i, i * FRAME_NS) for i in range(5000)]
    assert list(frames[0]) == FLEET[1:]
    errors = np.array([list(frame.values()) for frame in frames]) / (1, 1, math.radians(1))
    assert errors.std(axis=(0, 1)) == pytest.approx([0.4] * 3, rel=0.15)
    assert np.diff(errors, axis=0).std() < 0.1


def test_one_honest_peer_jumps_halfway():
    jumping = faults(jump_m=2.0)
    errors = [jumping.pose_errors(i, i * FRAME_NS) for i in range(4)]
    assert [list(e) for e in errors] == [[], [], [jumping.unlucky], [jumping.unlucky]]
    assert jumping.unlucky in FLEET[2:]
    assert math.hypot(*errors[3][jumping.unlucky]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("setting", "late", "age_ns"), [("latency_ms", 4, 2 * FRAME_NS), ("stamp_error_ms", 1, 0)]
)
def test_late_features_are_old_and_only_a_wrong_clock_hides_it(
    setting, late, age_ns, encoded_scene
):
    delaying = Faults(FaultConfig(**{setting: 200.0}), list(encoded_scene[0][1]), [], 4, seed=0)
    arrived = [delaying.delivered(f.stamp_ns, sent, lambda _: None)[0] for f, sent in encoded_scene]
    assert [len(packets) for packets in arrived] == [5 - late, 5 - late, 5, 5]
    old = [p for v, p in arrived[3].items() if p.payload == encoded_scene[1][1][v].payload]
    assert [encoded_scene[3][0].stamp_ns - p.stamp_ns for p in old] == [age_ns] * late


def test_a_fault_spoils_the_fusion_and_leaves_the_bounds(tmp_path):
    config = RunConfig().updated(
        {"source.frames": 2, "attack.name": "none", "defense.name": "none"}
    )
    sound, faulty = (
        compare(config.updated({"faults.pose_error": sigma}), {"": config.defense}, tmp_path)[""]
        for sigma in (0.0, 1.0)
    )
    for bound in ("clean", "ego_only", "honest_only"):
        assert faulty["ap70"][bound] == sound["ap70"][bound]
    assert faulty["ap70"]["attacked"] < sound["ap70"]["attacked"] - 0.2


def test_a_fault_that_cannot_be_applied_is_refused(cars_model, encoded_scene):
    with pytest.raises(PrbiError, match="only recorded features"):
        misplaced(cars_model, encoded_scene[0][1]["vehicle_1"], None, (1, 0, 0))
    with pytest.raises(PrbiError, match="faults act on features"):
        plan_run(RunConfig().updated({"model.path": "labels", "faults.latency_ms": 100}))
