"""The table of classes, and the region that labels cover."""

import numpy as np
import pytest

from prbi_ros.evaluation.cache import cached
from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK, Boxes
from prbi_ros.geometry.poses import pose_from_euler
from prbi_ros.sources.base import SourceFrame, Sweep
from prbi_ros.sources.classes import LabelClasses
from prbi_ros.sources.region import Region


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("car Car Van vehicle.car REGULAR_VEHICLE vehicle.emergency.police vehicle.audi.tt", CAR),
        ("Truck vehicle.truck vehicle.construction ConcreteTruck trailer", TRUCK),
        ("bus vehicle.bus.rigid SCHOOL_BUS", BUS),
        ("Motorcyclist vehicle.motorcycle motorbike", MOTORCYCLE),
        ("Cyclist vehicle.bicycle BicycleRider", BICYCLE),
        ("human.pedestrian.adult pedestrian.adult Person_sitting RoadWorker", PEDESTRIAN),
        ("TrashCan Trafficcone DontCare movable_object.barrier vehicle.ego", None),
    ],
)
def test_each_data_set_s_names_give_the_same_class(names, expected):
    classes = LabelClasses()
    assert {classes.of(name, 4.5, 1.8) for name in names.split()} == {expected}
    assert not classes.unknown


def test_an_unknown_name_is_counted_and_is_no_car(caplog):
    classes = LabelClasses()
    assert {classes.of(name, 4.5, 1.8) for name in ("Boat", "Boat", "vehicle.sled", "")} == {None}
    classes.report("here")
    assert "4 labels are left out" in caplog.text
    assert "'Boat' (2)" in caplog.text


def test_a_region_turns_with_its_sensor_and_outlasts_the_cache(tmp_path):
    north = Region.view(pose_from_euler(100, 0, yaw=np.pi / 2), (-10, 50), (5, 50))
    region = north | Region.view(pose_from_euler(0, 0, yaw=np.pi), (-20, 20))
    frame = SourceFrame(1, {"ego": Sweep(np.eye(4), stamp_ns=7)}, Boxes.of(), region)
    cached(tmp_path, "key", lambda: frame)
    kept = cached(tmp_path, "key", lambda: None)
    points = np.array([[90, 10], [-900, -1], [110, 10], [100, 2], [100, 60], [9, 0]])
    assert kept.labelled(points).tolist() == [True, True, False, False, False, False]
    assert kept.labelled(np.empty((0, 2))).shape == (0,)
    assert kept.sweeps["ego"].stamp_ns == 7
