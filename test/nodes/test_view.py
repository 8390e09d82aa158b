from dataclasses import replace

import numpy as np
import pytest
from std_msgs.msg import Header

from prbi_ros.defense.base import Mode, Offset, Outcome, Status, Support, Trust, Verdict
from prbi_ros.geometry.boxes import CAR, PEDESTRIAN, Boxes
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.link import legend
from prbi_ros.nodes.vehicle.view import View, shown_points, view_markers

EGO = pose_from_euler(500_000, 5_400_000, 2)


def boxes(*places, **columns):
    return Boxes.of([(x, y, -1, 4, 2, 1.5, 0) for x, y in places], **columns).transformed(EGO)


def trust(verdict, offset=None):
    return Trust(0.5, 0, 0, verdict, "", offset)


@pytest.fixture
def view():
    outcome = Outcome(
        boxes((10, 0), (0, 20), velocities=[(12, 0), (0, 0)], classes=[CAR, PEDESTRIAN]),
        Mode.IDENTIFYING,
        frozenset(),
        {
            "ego": trust(Verdict.TRUSTED),
            "liar": trust(Verdict.EXCLUDED, Offset(placed=False)),
            "lost": trust(Verdict.SUSPECT, Offset(placed=False)),
            "drifting": trust(Verdict.TRUSTED, Offset(x_m=1.2, clock_s=-0.2)),
            "gone": trust(Verdict.TRUSTED),
        },
        support=[Support(s, 0.5) for s in (Status.CONFIRMED, Status.DISPUTED, Status.REJECTED)],
        rejected=boxes((-15, 0)),
    )
    offsets = {"ego": (0, 0, 0), "liar": (0, -500, 0), "lost": (-9, 9, 0), "drifting": (20, 9, 0)}
    return View("ego", EGO, 32.0, outcome, {v: EGO[:3, 3] + d for v, d in offsets.items()})


def drawn(view, name):
    return [m for m in view_markers(view, Header(frame_id="map")).markers if m.ns == name]


def colour(marker):
    return tuple(round(255 * level) for level in (marker.color.r, marker.color.g, marker.color.b))


def points(marker):
    return np.array([(point.x, point.y) for point in marker.points])


def test_objects_have_the_colour_of_their_status_and_are_placed_from_the_ego(view):
    centres = {
        colour(marker): points(marker).mean(axis=0).round(3).tolist()
        for marker in drawn(view, "defended") + drawn(view, "rejected")
    }
    assert centres == {
        legend.OBJECTS[Status.CONFIRMED]: [10, 0],
        legend.OBJECTS[Status.DISPUTED]: [0, 20],
        legend.OBJECTS[Status.REJECTED]: [-15, 0],
    }
    assert drawn(view, "defended")[0].pose.position.y == 5_400_000


def test_objects_that_no_defense_judged_do_not_look_confirmed(view):
    view = replace(view, outcome=Outcome(view.outcome.boxes, Mode.UNCHECKED, frozenset()))
    assert [colour(marker) for marker in drawn(view, "defended")] == [legend.OBJECTS[None]]
    texts = [marker.text for marker in drawn(view, "panel")]
    assert {"2 unchecked", "liar: unchecked"} <= set(texts) and "0 confirmed" not in texts


def test_class_and_velocity_are_shown(view):
    assert [marker.text for marker in drawn(view, "classes")] == ["car 12", "pedestrian"]
    (arrow,) = drawn(view, "velocities")
    assert points(arrow)[:2] == pytest.approx(np.array([(12, 0), (18, 0)]))


def test_the_panel_gives_the_mode_each_verdict_and_the_counts(view):
    assert {marker.text for marker in drawn(view, "panel")} >= {
        "IDENTIFYING",
        "ego (ego): trusted",
        "liar: excluded",
        "lost: faulty",
        "off by 1.2 m, 200 ms",
        "not heard",
        "1 confirmed",
        "1 disputed",
        "1 rejected",
    }


def test_a_far_vehicle_stays_in_sight(view):
    (liar,) = (m for m in drawn(view, "vehicles") if colour(m) == legend.VEHICLES["excluded"])
    assert liar.pose.position.y - EGO[1, 3] == pytest.approx(-32)


def test_undefended_boxes_are_shown_only_where_they_differ(view):
    (extra,) = drawn(replace(view, undefended=boxes((10.2, 0), (5, 5))), "undefended")
    assert points(extra).mean(axis=0) == pytest.approx((5, 5))


def test_a_crowd_and_a_flood_push_no_doubted_vehicle_off_the_panel(view):
    crowd = {f"a{n}": trust(Verdict.TRUSTED) for n in range(40)}
    flood = boxes(*np.random.default_rng(0).uniform(-20, 20, (500, 2)))
    outcome = Outcome(flood, Mode.DEGRADED, frozenset(), {**crowd, **view.outcome.trust})
    view = replace(view, outcome=outcome)
    assert {"liar: excluded", "33 more trusted"} <= {m.text for m in drawn(view, "panel")}
    assert len(drawn(view, "classes")) == 40


def test_a_cloud_is_cut_to_the_view_and_thinned():
    cloud = np.vstack([np.ones((200_000, 3)), [(np.nan, 0, 0), (500, 0, 0)]])
    shown = shown_points(cloud, np.eye(4), 32)
    assert 30_000 < len(shown) <= 60_000 and (shown == 1).all()
