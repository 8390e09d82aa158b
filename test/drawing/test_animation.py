from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from prbi_ros.defense.base import Mode, Offset, Outcome, Status, Support, Trust, Verdict
from prbi_ros.drawing import picture
from prbi_ros.drawing.animation import Animation
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.link import legend
from prbi_ros.sources.base import Sweep

EGO = pose_from_euler(500_000, 5_400_000, 2, yaw=2.0)


def car(ahead_m, left_m):
    return Boxes.of([ahead_m, left_m, 0, 4.5, 2, 1.5, 0]).transformed(EGO)


@pytest.fixture
def snapshot():
    points = np.array([[5, 5, -2], [np.nan, 0, 0]], np.float32)
    sweeps = {"ego": Sweep(EGO, points), "liar": Sweep(EGO @ pose_from_euler(0, -500))}
    trust = {"liar": Trust(0.0, 0, 3, Verdict.EXCLUDED, "")}
    support = [Support(Status.CONFIRMED, 1.0)]
    outcome = Outcome(car(-20, 0), Mode.VERIFIED, frozenset({"ego"}), trust, support=support)
    return picture.Snapshot(0, sweeps, EGO, None, car(20, 15), outcome, frozenset({"liar"}))


def places(image, colour):
    """Return where a colour lies in the two panels, as shares of their joint width and height."""
    panels = np.asarray(image.convert("RGB"))[84:-72]
    rows, columns = np.nonzero((panels == colour).all(axis=2))
    return columns / panels.shape[1], rows / panels.shape[0]


def test_the_views_stand_side_by_side_with_the_ego_heading_up(snapshot):
    image = picture.draw_frame(snapshot, "a title " * 40, "ego", 32)
    x, y = places(image, legend.ATTACKED)
    assert x.max() < 0.25 and y.max() < 0.5
    x, y = places(image, legend.DEFENDED)
    assert x.mean() == pytest.approx(0.75, abs=0.02) and y.min() > 0.5


def test_a_distant_excluded_vehicle_shows_at_the_edge_of_the_defended_view(snapshot):
    x, _ = places(picture.draw_frame(snapshot, "", "ego", 32), legend.VEHICLES["excluded"])
    assert x.min() > 0.95


def test_a_long_run_is_thinned_and_keeps_its_last_frame(snapshot, tmp_path):
    animation = Animation("", "ego", 32, frames=1000)
    for index in range(988, 1000):
        animation.add(replace(snapshot, index=index))
    animation.save(tmp_path)
    with Image.open(tmp_path / "animation.gif") as gif:
        assert gif.n_frames == 3
        assert len(places(gif, legend.DEFENDED)[0]) > 0
    with Image.open(tmp_path / "still.png") as still:
        last = picture.draw_frame(replace(snapshot, index=999), "", "ego", 32)
        assert still.tobytes() == last.tobytes()


def test_in_a_crowd_names_give_way_to_the_egos_and_hide_no_verdict(snapshot):
    def drawn(*crowd):
        sweeps = {name: Sweep(EGO @ pose_from_euler(0, -4)) for name in crowd}
        sweeps |= {"liar": Sweep(EGO @ pose_from_euler(0, -4)), "ego": Sweep(EGO)}
        return picture.draw_frame(replace(snapshot, sweeps=sweeps), "", "ego", 32)

    crowded = drawn("first", "second")
    assert crowded.tobytes() == drawn().tobytes()
    assert len(places(crowded, legend.VEHICLES["excluded"])[0]) > 40


def test_each_object_has_its_status_and_a_lost_vehicle_is_faulty_not_excluded(snapshot):
    outcome = replace(
        snapshot.outcome,
        boxes=Boxes.join([car(20, 0), car(-20, 0)]),
        support=[Support(s, 0.5) for s in (Status.DISPUTED, Status.PREDICTED, Status.REJECTED)],
        rejected=car(0, 20),
        trust={"liar": Trust(0.9, 0, 0, Verdict.SUSPECT, "", Offset(placed=False))},
    )
    image = picture.draw_frame(replace(snapshot, outcome=outcome), "", "ego", 32)
    assert places(image, legend.OBJECTS[Status.DISPUTED])[1].max() < 0.5
    assert places(image, legend.OBJECTS[Status.PREDICTED])[1].min() > 0.5
    assert 0.5 < places(image, legend.OBJECTS[Status.REJECTED])[0].mean() < 0.7
    assert places(image, legend.VEHICLES["faulty"])[0].min() > 0.95
    assert not len(places(image, legend.VEHICLES["excluded"])[0])
