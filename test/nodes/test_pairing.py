from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import PointCloud2

from prbi_ros.link.locator import Frames, Locator
from prbi_ros.link.track import Reach
from prbi_ros.link.transforms import LIVE_KEPT_NS, TransformTree
from prbi_ros.nodes.convert import header
from prbi_ros.nodes.vehicle.pairing import Pairing

MS = 1_000_000


class Sensors:
    def __init__(self):
        self.placed_x, self.dropped = [], []
        reach = Reach(60 * MS, 60 * MS)
        self.locator = Locator(TransformTree([]), Frames(), reach, kept_ns=LIVE_KEPT_NS)
        self.pairing = Pairing(
            self.locator,
            lambda cloud, stamp_ns, placement: self.placed_x.append(round(placement.pose[0, 3], 6)),
            lambda cause, why: self.dropped.append(cause),
        )

    def pose(self, time_ms, x):
        message = PoseStamped(header=header(time_ms * MS))
        message.pose.position.x = float(x)
        self.locator.add_pose(message)
        self.pairing.retry()

    def cloud(self, time_ms):
        self.pairing.add(PointCloud2(header=header(time_ms * MS, "lidar")), time_ms * MS)


def test_a_cloud_waits_for_its_pose_which_is_interpolated():
    sensors = Sensors()
    sensors.pose(1000, x=0)
    sensors.cloud(1070)
    sensors.pose(1100, x=3)
    assert sensors.placed_x == [2.1]


def test_pairing_goes_on_after_a_bag_loop():
    sensors = Sensors()
    for time_ms, x in ((9000, 100), (1000, 1)):
        sensors.cloud(time_ms)
        sensors.pose(time_ms, x)
    assert sensors.placed_x == [100, 1]


def test_clouds_do_not_pile_up_while_the_pose_is_silent_and_each_is_accounted_for():
    sensors = Sensors()
    for time_ms in range(100, 5001, 100):
        sensors.cloud(time_ms)
    assert sensors.dropped == ["unplaced"] * 45
    sensors.pose(5000, x=7)
    assert (sensors.placed_x, len(sensors.dropped)) == ([7], 49)
