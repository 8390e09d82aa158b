"""One drive past a roadside unit as a source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.sources.base import ROADSIDE_ID, Source, SourceFrame, Sweep
from prbi_ros.sources.classes import LabelClasses, cars_and_others
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.dair_v2x.index import INFO_FILE, Pair, Side, read_scenes
from prbi_ros.sources.dair_v2x.labels import read_labels, with_ids, with_people
from prbi_ros.sources.files import read_all
from prbi_ros.sources.hits import hits_of
from prbi_ros.sources.pcd import check_pcd, read_pcd
from prbi_ros.sources.recording import Recording
from prbi_ros.sources.region import Region
from prbi_ros.sources.selection import first_frames, first_vehicles

_CLOUD, _OWN_LABELS = "pointcloud_path", "label_lidar_std_path"
_CAR_VIEW_DEG = (-47.0, 67.0)
"""How far the labels of the car's camera reach. Those that only the roadside camera gives are
misplaced by the error between the two poses, so a box there cannot be judged."""


class DairV2x(Recording):
    """A scene is named after the car's first sweep."""

    layout = f"DAIR-V2X-C (a folder with cooperative/{INFO_FILE})"

    def __init__(self, root: Path) -> None:
        self._scenes = read_scenes(root)
        self.names = [pairs[0].car.path(_CLOUD).stem for pairs in self._scenes]

    @classmethod
    def find(cls, path: Path) -> DairV2x | None:
        above = [path.parent] if path.name == "cooperative" else []
        for root in (path, *above, *sorted(path.glob("*cooperative-vehicle-infrastructure*"))):
            if (root / "cooperative" / INFO_FILE).is_file():
                return cls(root)
        return None

    def open(self, scenes: Sequence[int], config: SourceConfig) -> list[Source]:
        return [
            DairV2xSource(self.names[i], self._scenes[i], config.frames, config.vehicles)
            for i in scenes
        ]


@dataclass(frozen=True, eq=False)
class _Placed:
    side: Side
    map_from_lidar: Array
    as_labelled: Array
    """The pose with which the data set placed this side's labels."""


class DairV2xSource(Source):
    """The car is the ego. Stamps and poses are as recorded, with their errors.

    The `system_error_offset` was found afterwards, so no roadside unit could have sent it.
    """

    def __init__(self, name: str, pairs: Sequence[Pair], frames: int, vehicles: int) -> None:
        self.name = f"DAIR-V2X {name}"
        self.vehicle_ids = tuple(first_vehicles(["vehicle_0", ROADSIDE_ID], vehicles, self.name))
        classes = LabelClasses()
        kept = first_frames(pairs, frames, self.name)
        read = read_all(lambda pair: self._read(pair, classes), kept).values()
        self._sweeps = [sweeps for sweeps, _ in read]
        self._labels = with_ids([labels for _, labels in read])
        classes.report(self.name)

    def __len__(self) -> int:
        return len(self._sweeps)

    def frame(self, index: int, clouds: bool = True) -> SourceFrame:
        """Read one pair. The files do not say who hit which car, so clouds are always read."""
        if not 0 <= index < len(self):
            raise IndexError(f"{self.name} has no frame {index}")
        placed, labels, sweeps = self._sweeps[index], self._labels[index], {}
        labelled = Region.view(placed[0].map_from_lidar, _CAR_VIEW_DEG)
        labels = labels[labelled(labels.xy)]
        for vehicle_id, one in zip(self.vehicle_ids, placed, strict=False):
            points = read_pcd(one.side.path(_CLOUD), intensity=True)
            sweeps[vehicle_id] = Sweep.of_cloud(
                one.map_from_lidar,
                points if clouds else None,
                hits=hits_of(points[:, :3], one.as_labelled, labels),
                stamp_ns=one.side.stamp_ns,
            )
        cars, others = cars_and_others(labels)
        return SourceFrame(placed[0].side.stamp_ns, sweeps, cars, labelled, others)

    def _read(self, pair: Pair, classes: LabelClasses) -> tuple[list[_Placed], Boxes]:
        car, unit = pair.car, pair.roadside
        map_from_car = car.transform("novatel_to_world") @ car.transform("lidar_to_novatel")
        map_from_unit = unit.transform("virtuallidar_to_world")
        placed = [
            _Placed(car, map_from_car, map_from_car),
            _Placed(unit, map_from_unit, pose_from_euler(*pair.offset) @ map_from_unit),
        ]
        for one in placed[: len(self.vehicle_ids)]:
            check_pcd(one.side.path(_CLOUD))
        labels = read_labels(pair.labels, classes)
        for one in placed:
            if _OWN_LABELS in one.side.row and one.side.path(_OWN_LABELS).parent.is_dir():
                own = read_labels(one.side.path(_OWN_LABELS), classes)
                labels = with_people(labels, own.transformed(one.as_labelled))
        return placed, labels
