"""`ObjectReport`."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from prbi_ros.defense.base import Offset, Outcome, Status, Support
from prbi_ros.errors import PrbiError
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array
from prbi_ros.link.messages.basics import pose_message, pose_of
from prbi_ros.link.messages.detections import box_messages, boxes_in

OBJECTS = "prbi_ros/msg/ObjectReport"
STATUSES = dict(
    enumerate(
        (Status.CONFIRMED, Status.SEEN_BY_ONE, Status.DISPUTED, Status.PREDICTED, Status.REJECTED),
        1,
    )
)
"""By their numbers in `ObjectStatus`, where 0 is an object that no defense judged."""
_AMOUNTS = ("x_m", "y_m", "yaw_rad", "clock_s", "age_s")


@dataclass(frozen=True, eq=False)
class Provenance:
    """What it takes, besides the features, to make a frame again. See `Provenance.msg`."""

    defense_version: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    frame: int = 0
    restored: Mapping[str, float] = field(default_factory=dict)
    map_from_output: Array = field(default_factory=lambda: np.eye(4))


def objects_message(
    ros: Any, outcome: Outcome, detections: Any, provenance: Provenance | None = None
) -> Any:
    """Return the `ObjectReport` that goes with the `DetectionArray` of the same outcome."""
    boxes = [*detections.detections, *box_messages(ros, outcome.rejected)]
    unjudged: list[Support | None] = [None] * len(outcome.boxes)
    unjudged += [Support(Status.REJECTED, math.nan)] * len(outcome.rejected)
    if len(outcome.support) not in (0, len(boxes)):
        raise PrbiError(
            f"the defense gave {len(outcome.support)} entries of support for {len(boxes)} objects"
        )
    supports = outcome.support or unjudged
    return ros.ObjectReport(
        header=detections.header,
        status=detections.status,
        objects=[_object_message(ros, *pair) for pair in zip(boxes, supports, strict=True)],
        vehicles=[
            _offset_message(ros, vehicle_id, trust.offset)
            for vehicle_id, trust in sorted(outcome.trust.items())
            if trust.offset
        ],
        provenance=_provenance_message(ros, provenance or Provenance()),
    )


def objects_of(report: Any) -> tuple[Boxes, list[Support | None]]:
    """Return every object, the rejected ones too, and the evidence on each that was judged."""
    return boxes_in([o.detection for o in report.objects]), list(map(_support_of, report.objects))


def with_objects(outcome: Outcome, report: Any) -> Outcome:
    """Add what an `ObjectReport` says to the `outcome_of` its frame."""
    boxes, supports = objects_of(report)
    offsets = offsets_of(report)
    return replace(
        outcome,
        support=[s for s in supports if s] if all(supports) else (),
        rejected=boxes[len(outcome.boxes) :],
        trust={v: replace(trust, offset=offsets.get(v)) for v, trust in outcome.trust.items()},
    )


def _object_message(ros: Any, detection: Any, support: Support | None) -> Any:
    if support is None:
        return ros.ObjectStatus(detection=detection, probability=math.nan)
    return ros.ObjectStatus(
        detection=detection,
        status=getattr(ros.ObjectStatus, support.status.name),
        probability=float(support.probability),
        seen_by=sorted(support.seen_by),
        denied_by=sorted(support.denied_by),
    )


def _support_of(found: Any) -> Support | None:
    if (status := STATUSES.get(found.status)) is None:
        return None
    return Support(status, found.probability, frozenset(found.seen_by), frozenset(found.denied_by))


def _offset_message(ros: Any, vehicle_id: str, offset: Offset) -> Any:
    amounts = {name: float(getattr(offset, name)) for name in _AMOUNTS}
    return ros.VehicleOffset(vehicle_id=vehicle_id, placed=bool(offset.placed), **amounts)


def offsets_of(report: Any) -> dict[str, Offset]:
    """Return the estimated errors in an `ObjectReport`, by vehicle."""
    names = (*_AMOUNTS, "placed")
    return {v.vehicle_id: Offset(**{n: getattr(v, n) for n in names}) for v in report.vehicles}


def _provenance_message(ros: Any, provenance: Provenance) -> Any:
    return ros.Provenance(
        defense_version=provenance.defense_version,
        settings=json.dumps(dict(provenance.settings), separators=(",", ":")),
        frame=provenance.frame,
        restored_ids=list(provenance.restored),
        restored_probabilities=[float(p) for p in provenance.restored.values()],
        map_from_output=pose_message(ros, provenance.map_from_output),
    )


def provenance_of(report: Any) -> Provenance:
    """Return how an `ObjectReport` was made, or raise a `PrbiError`."""
    told = report.provenance
    try:
        settings = dict(json.loads(told.settings))
        probabilities = map(float, told.restored_probabilities)
        restored = dict(zip(told.restored_ids, probabilities, strict=True))
    except (ValueError, TypeError, RecursionError) as error:
        raise PrbiError(f"its provenance is damaged: {error}") from None
    pose = pose_of(told.map_from_output)
    return Provenance(told.defense_version, settings, int(told.frame), restored, pose)
