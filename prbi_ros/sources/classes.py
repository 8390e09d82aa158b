"""One table from the class names of every data set to `Boxes.classes`."""

from __future__ import annotations

import logging
import re
from collections import Counter
from functools import lru_cache

from prbi_ros.geometry.boxes import BICYCLE, BUS, CAR, MOTORCYCLE, PEDESTRIAN, TRUCK, Boxes

_SCENERY = 0
_NAMES = {
    CAR: "car van suv sedan minivan taxi vehicle regularvehicle passengercar policecar "
    "vehiclecar vehicleemergency vehicleemergencypolice police",
    TRUCK: "truck lorry trailer boxtruck truckcab largevehicle vehiculartrailer semitrailer "
    "concretetruck firetruck ambulance constructionvehicle vehicleconstruction "
    "vehicleemergencyambulance vehiclefire tractorunit",
    BUS: "bus schoolbus articulatedbus longvehicle tram",
    MOTORCYCLE: "motorcycle motorbike motorcyclist motorcyclerider motorcylerider",
    BICYCLE: "bicycle bike cyclist bicyclist bicyclerider tricycle tricyclist scooter scooterrider",
    PEDESTRIAN: "pedestrian person personsitting human walker child adult roadworker "
    "constructionworker policeofficer barrowlist stroller wheelchair",
    _SCENERY: "dontcare misc ignore unknown trafficcone cone constructioncone barrier trashcan "
    "firehydrant constructioncart bollard sign "
    "animal movableobject staticobject static traffic vehicleego",
}
"""Names in lower case, without separators. Scenery is known, and is no road user."""
_CLASSES = {name: number for number, names in _NAMES.items() for name in names.split()}
_NARROWEST_CAR_M = 1.5
_LONGEST_CAR_M = 6.0
_MAX_NAMED = 10
_log = logging.getLogger(__name__)


class LabelClasses:
    """Looks up the labels of one recording, and counts those whose name is not in the table."""

    def __init__(self) -> None:
        self.unknown: Counter[str] = Counter()

    def of(self, name: str, length_m: float, width_m: float) -> int | None:
        """Return a label's class, or None if it is no road user or its name is unknown."""
        number = _look_up(name)
        if number is None and name.startswith("vehicle.") and name.count(".") == 2:
            # CARLA names a make and a model, as in `vehicle.audi.tt`, so only the size tells.
            wide = TRUCK if length_m > _LONGEST_CAR_M else CAR
            return wide if width_m > _NARROWEST_CAR_M else MOTORCYCLE
        if number is None:
            self.unknown[name] += 1
        return number or None

    def report(self, where: object) -> None:
        """Warn of the unknown names met so far."""
        if self.unknown:
            common = self.unknown.most_common(_MAX_NAMED)
            _log.warning(
                "%s: %d labels are left out, since their class is unknown: %s",
                where,
                self.unknown.total(),
                ", ".join(f"{name!r} ({count})" for name, count in common),
            )
            self.unknown.clear()


def cars_and_others(labels: Boxes) -> tuple[Boxes, Boxes]:
    """Split labels into a frame's `labels` and `others`."""
    cars = labels.classes == CAR
    return labels[cars], labels[~cars]


@lru_cache(maxsize=1024)
def _look_up(name: str) -> int | None:
    """A dotted name takes the class of its longest known start, so `vehicle.bus.rigid` is a bus."""
    parts = [re.sub("[^a-z0-9]", "", part) for part in name.lower().split(".")]
    # `vehicle` before a dot is a group, which says nothing of the class.
    grouped = parts[0] == "vehicle" and len(parts) > 1
    for end in range(len(parts), int(grouped), -1):
        for start in range(1 + grouped):
            if (key := "".join(parts[start:end])) in _CLASSES:
                return _CLASSES[key]
    return None
