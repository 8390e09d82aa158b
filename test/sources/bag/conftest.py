import dataclasses

import numpy as np
import pytest
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from prbi_ros.geometry.poses import quaternion_of
from prbi_ros.sources.bag.definitions import installed_types
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.open import open_source

STORE = installed_types()


def message(kind, **values):
    """Build a message whose other fields are zero. A dict gives a nested message."""
    fields = {}
    for name, (node, detail) in STORE.fielddefs[kind][1]:
        value = values.get(name)
        if node is Nodetype.NAME:
            value = value if dataclasses.is_dataclass(value) else message(detail, **(value or {}))
        elif value is None and node is Nodetype.BASE:
            value = "" if detail[0] == "string" else 0
        elif value is None:
            (inner, base), length = detail
            numeric = inner is Nodetype.BASE and base[0] != "string"
            value = np.zeros(length, base[0]) if numeric else []
        fields[name] = value
    return STORE.types[kind](**fields)


def header(time_s, frame="map"):
    sec, nanosec = divmod(round(time_s * 1e9), 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def parts(pose):
    return dict(zip("xyz", pose[:3, 3], strict=True)), dict(
        zip("xyzw", quaternion_of(pose), strict=True)
    )


def pose_fields(pose):
    return dict(zip(("position", "orientation"), parts(pose), strict=True))


class Recording:
    """A bag as another program writes it. Messages are logged in the order they are added."""

    def __init__(self, folder):
        self.folder, self._messages = folder, []

    def add(self, topic, kind, **values):
        self._messages.append((topic, kind, message(kind, **values)))

    def cloud(self, topic, time_s, points=((1, 2, 3),), frame="lidar", **layout):
        points = np.asarray(points)
        if not points.dtype.names:
            points = np.ascontiguousarray(points, "f4").view([(n, "f4") for n in "xyz"]).ravel()
        codes = {"u2": 4, "f4": 7, "f8": 8}
        fields = [
            message("sensor_msgs/msg/PointField", name=n, offset=at, datatype=codes[t.str[1:]])
            for n, (t, at) in points.dtype.fields.items()
        ]
        usual = {
            "height": 1,
            "width": len(points),
            "point_step": points.itemsize,
            "data": np.frombuffer(points.tobytes(), np.uint8),
        }
        values = {"header": header(time_s, frame), "fields": fields, **usual, **layout}
        self.add(topic, "sensor_msgs/msg/PointCloud2", **values)

    def pose(self, topic, time_s, pose, kind="nav_msgs/msg/Odometry", child="lidar", frame="map"):
        fields = pose_fields(pose)
        fields = fields if kind.endswith("/PoseStamped") else {"pose": fields}
        self.add(topic, kind, header=header(time_s, frame), child_frame_id=child, pose=fields)

    def tf(self, topic, time_s, parent, child, pose):
        edge = message(
            "geometry_msgs/msg/TransformStamped",
            header=header(time_s, parent),
            child_frame_id=child,
            transform=dict(zip(("translation", "rotation"), parts(pose), strict=True)),
        )
        self.add(topic, "tf2_msgs/msg/TFMessage", transforms=[edge])

    def features(self, vehicle_id, time_s, **values):
        usual = {"vehicle_id": vehicle_id, "encoding": "any", "pose": pose_fields(np.eye(4))}
        topic, kind = f"/{vehicle_id}/bev_features", "prbi_ros/msg/BevFeature"
        self.add(topic, kind, header=header(time_s), **(usual | values))

    def write(self, storage="MCAP"):
        with Writer(self.folder, version=8, storage_plugin=StoragePlugin[storage]) as writer:
            kinds = {topic: kind for topic, kind, _ in self._messages}
            lines = {t: writer.add_connection(t, k, typestore=STORE) for t, k in kinds.items()}
            for count, (topic, kind, content) in enumerate(self._messages):
                writer.write(
                    lines[topic], 10**18 + count * 10**8, STORE.serialize_cdr(content, kind)
                )
        return self.folder

    def open(self, storage="MCAP", **settings):
        path = self.folder if self.folder.exists() else self.write(storage)
        changes = {f"bag.{key}": value for key, value in settings.items()}
        return open_source(SourceConfig(path=str(path)).updated(changes))


@pytest.fixture
def recording(tmp_path):
    return Recording(tmp_path / "drive")
