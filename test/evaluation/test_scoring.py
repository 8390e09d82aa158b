from dataclasses import replace

import numpy as np
import pytest

from prbi_ros import Boxes, Frame, Mode, Outcome, Trust, Verdict
from prbi_ros.attacks.lies import Lie
from prbi_ros.defense.base import Offset
from prbi_ros.evaluation.precision import AveragePrecision
from prbi_ros.evaluation.scorer import Scorer
from prbi_ros.evaluation.text import format_summary
from prbi_ros.geometry.boxes import PEDESTRIAN, TRUCK


def cars(*xs, scores=None):
    return Boxes.of([[x, 5, 0, 4, 2, 1.5, 0] for x in xs], scores)


def ap(detections, labels, key="ap50"):
    precision = AveragePrecision()
    precision.add(detections, labels)
    return precision.value(key)


def test_ap_is_the_area_under_the_best_precision_at_each_recall():
    found = cars(0, 50, 10, scores=[0.9, 0.8, 0.7])
    assert ap(found, cars(0, 10, 20)) == pytest.approx((1 + 2 / 3) / 3)


def test_a_second_box_on_one_car_is_false():
    assert ap(cars(0, 0.1, 10, scores=[0.9, 0.8, 0.7]), cars(0, 10)) == pytest.approx(5 / 6)


def test_a_loose_box_counts_at_0_5_and_not_at_0_7():
    assert (ap(cars(1), cars(0)), ap(cars(1), cars(0), "ap70")) == (1, 0)


def test_a_pedestrian_counts_within_1_m_whatever_the_overlap():
    def walker(x):
        return Boxes.of([[x, 0, 0.9, 0.6, 0.6, 1.8, 0]], classes=[PEDESTRIAN])

    assert (ap(walker(0.95), walker(0)), ap(walker(1.05), walker(0))) == (1, 0)


def test_the_order_of_equal_scores_does_not_matter():
    assert ap(cars(0, 50), cars(0)) == ap(cars(50, 0), cars(0)) == 0.5


def test_ap_is_zero_without_detections_and_undefined_without_labels():
    assert (ap(cars(), cars(0)), ap(cars(0), cars())) == (0, None)


def frame(sees):
    def detect(groups):
        return [cars(*sorted({x for v in group for x in sees[v]})) for group in groups]

    return Frame(0.0, "ego", np.eye(4), 32.0, dict.fromkeys(sees), detect)


def outcome(boxes, fused, excluded, checks):
    trust = {v: Trust(0.0, 0, 1, Verdict.EXCLUDED, "") for v in excluded}
    return Outcome(boxes, Mode.VERIFIED, frozenset(fused), trust, verifications=checks, decodes=1)


def test_the_summary_counts_from_the_attacks_start():
    clean = frame({"ego": [0], "peer": [10], "liar": [-10, -20]})
    sent = frame({"ego": [0], "peer": [10], "liar": [20, 28]})
    labels, scorer = cars(0, 10, -10, -20, 99), Scorer(["liar"], attack_start=1)
    scorer.add(0, labels, clean, clean, outcome(cars(), ["ego", "peer", "liar"], [], 0))
    scorer.add(1, labels, clean, sent, outcome(cars(0), ["ego"], [], 4))
    scorer.add(2, labels, clean, sent, outcome(cars(0, 10), ["ego", "peer"], ["liar"], 2))
    summary = scorer.summary()
    views = {"clean": 1, "ego_only": 0.25, "attacked": 0.25, "honest_only": 0.5, "defended": 0.375}
    assert views.items() <= summary["ap50"].items() & summary["ap70"].items()
    expected = {
        "frames": 3,
        "attackers": ["liar"],
        "excluded": ["liar"],
        "frames_to_identify": 2,
        "honest_excluded_rate": 1 / 6,
        "verifications": {"mean": 3, "max": 4},
        "decodes": {"mean": 1, "max": 1},
    }
    assert {key: summary[key] for key in expected} == expected
    assert "defended                  0.375" in format_summary(summary)


def test_a_run_without_labels_has_verdicts_and_no_ap():
    scorer, seen = Scorer([], 0), frame({"ego": [0]})
    scorer.add(0, None, seen, seen, outcome(cars(0), ["ego"], [], 0))
    assert set(scorer.summary()["ap50"].values()) == {None}
    assert scorer.summary()["frames_to_identify"] is None
    assert "No AP" in format_summary(scorer.summary())


def test_the_tracker_bridges_a_missed_frame_in_every_row_but_runs_only_once():
    plain, tracked = Scorer([], 0), Scorer([], 0, is_tracked=True)
    for index in range(5):
        xs = [] if index == 3 else [10]
        seen = replace(frame({"ego": xs}), time_s=0.1 * index)
        for scorer in (plain, tracked):
            scorer.add(index, cars(10), seen, seen, outcome(cars(*xs), ["ego"], [], 0))
    for view, value in plain.summary()["ap50"].items():
        assert value == pytest.approx(1 if view.endswith("tracked") else 0.8)
    assert tracked.summary()["ap50"]["defended_tracked"] == pytest.approx(0.8)


def test_harm_is_counted_only_where_the_lie_works_undefended():
    clean, fooled = frame({"ego": [0]}), frame({"ego": [0, 10]})
    scorer, ghost = Scorer([], 0), Lie("ghost", cars(), cars(10))
    shown = outcome(cars(0, 10.5), ["ego"], [], 0)
    for sent, result in [
        (clean, shown),
        (fooled, shown),
        (fooled, replace(shown, mode=Mode.DEGRADED)),
        (fooled, replace(shown, boxes=cars(0, 10, scores=[1, 0.2]))),
        (fooled, replace(shown, boxes=cars(0, 11.5))),
    ]:
        scorer.add(0, None, clean, sent, result, [ghost])
    assert scorer.summary()["harm"] == {"open": 4, "harmed": 2, "verified": 1}
    assert scorer.summary()["verified_rate"] == 0.8
    scorer.add(0, None, clean, fooled, shown, [replace(ghost, witnessed=True)])
    assert scorer.summary()["harm_witnessed"] == {"open": 1, "harmed": 1, "verified": 1}


@pytest.mark.parametrize(
    ("length", "yaw", "shows"), [(4.4, 0.1, False), (4, np.pi, False), (6, 0, True), (4, 0.5, True)]
)
def test_a_reshape_shows_only_beyond_honest_noise(length, yaw, shows):
    found = Boxes.of([[0, 5, 0, length, 2, 1.5, yaw]])
    assert Lie("reshape", cars(0), found).shows_in(found) is shows


def test_other_classes_are_scored_apart_and_unlabelled_ground_not_at_all():
    labels = Boxes.join([cars(0), replace(cars(-10), classes=np.array([TRUCK]))])
    scorer, seen = Scorer([], 0), frame({"ego": [0, 20]})
    result = outcome(cars(0, 20), ["ego"], [], 0)
    scorer.add(0, labels, seen, seen, result, labelled=lambda xy: xy[:, 0] < 15)
    by_class = scorer.summary()["ap50_by_class"]
    assert by_class["car"] == scorer.summary()["ap50"]
    assert (by_class["car"]["defended"], by_class["truck"]["defended"]) == (1, 0)


def test_a_lifted_conviction_and_a_large_offset_are_reported():
    scorer, seen = Scorer([], 0), frame({"ego": [0], "peer": [0]})
    scorer.add(0, None, seen, seen, outcome(cars(), ["ego"], ["peer"], 0))
    offsets = {"ego": Offset(0.01), "peer": Offset(1.2)}
    trust = {v: Trust(1, 1, 0, Verdict.TRUSTED, "", offset) for v, offset in offsets.items()}
    scorer.add(1, None, seen, seen, Outcome(cars(), Mode.VERIFIED, frozenset(trust), trust))
    summary = scorer.summary()
    assert (summary["excluded"], summary["convicted"]) == ([], ["peer"])
    assert "offset of peer            1.20 m" in format_summary(summary)
    assert "offset of ego" not in format_summary(summary)
    assert "offset of peer" not in format_summary(summary | {"excluded": ["peer"]})
