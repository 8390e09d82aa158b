"""`DetectionArray` and `TrustReport`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from prbi_ros.defense.base import Frame, Mode, Outcome, Trust, Verdict
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.link.messages.basics import pose_message, time_message

DETECTIONS = "prbi_ros/msg/DetectionArray"
TRUST = "prbi_ros/msg/TrustReport"
MODES = dict(enumerate((Mode.UNCHECKED, Mode.VERIFIED, Mode.IDENTIFYING, Mode.DEGRADED)))
"""By their numbers in `FrameStatus`."""
VERDICTS = dict(enumerate((Verdict.TRUSTED, Verdict.PENDING, Verdict.SUSPECT, Verdict.EXCLUDED)))
"""By their numbers in `VehicleTrust`."""


def box_messages(ros: Any, boxes: Boxes) -> list[Any]:
    """Return a `Detection` for each box."""
    columns = (boxes.values, boxes.scores, boxes.ids, boxes.velocities, boxes.classes)
    return [
        ros.Detection(
            track_id=track_id,
            classification=kind,
            score=score,
            center=ros.Point(x=x, y=y, z=z),
            size=ros.Vector3(x=length, y=width, z=height),
            yaw=yaw,
            velocity=ros.Vector3(x=vx, y=vy),
        )
        for (x, y, z, length, width, height, yaw), score, track_id, (vx, vy), kind in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]


def boxes_in(found: Sequence[Any]) -> Boxes:
    """Undo `box_messages`."""
    return Boxes.of(
        [(d.center.x, d.center.y, d.center.z, d.size.x, d.size.y, d.size.z, d.yaw) for d in found],
        [d.score for d in found],
        [d.track_id for d in found],
        [(d.velocity.x, d.velocity.y) for d in found],
        [d.classification for d in found],
    )


def detections_message(ros: Any, boxes: Boxes, header: Any, status: Any = None) -> Any:
    """Return boxes as a `DetectionArray`."""
    return ros.DetectionArray(
        header=header, status=status or ros.FrameStatus(), detections=box_messages(ros, boxes)
    )


def boxes_of(message: Any) -> Boxes:
    """Return the boxes of a `DetectionArray`."""
    return boxes_in(message.detections)


def outcome_messages(
    ros: Any, frame: Frame, outcome: Outcome, header: Any, stamps_ns: Mapping[str, int]
) -> tuple[Any, Any]:
    """Return a defense's answer as a `DetectionArray` and a `TrustReport`."""
    status = ros.FrameStatus(
        mode=getattr(ros.FrameStatus, outcome.mode.name),
        ego_id=frame.ego_id,
        ego_missing=frame.ego_id not in frame.vehicles,
        ego_pose=pose_message(ros, frame.map_from_ego),
        range_m=float(frame.range_m),
        received=sorted(frame.vehicles),
        received_stamps=[time_message(ros, stamps_ns[v]) for v in sorted(frame.vehicles)],
        fused=sorted(outcome.fused),
        alarm=bool(outcome.alarm),
        similarity=float(outcome.similarity),
        verifications=int(outcome.verifications),
        decodes=int(outcome.decodes),
        elapsed_ms=float(outcome.elapsed_ms),
    )
    vehicles = [
        ros.VehicleTrust(
            vehicle_id=vehicle_id,
            verdict=getattr(ros.VehicleTrust, trust.verdict.name),
            reason=trust.reason,
            benign_probability=float(trust.benign_probability),
            passes=int(trust.passes),
            failures=int(trust.failures),
        )
        for vehicle_id, trust in sorted(outcome.trust.items())
    ]
    report = ros.TrustReport(header=header, status=status, vehicles=vehicles)
    return detections_message(ros, outcome.boxes, header, status), report


def outcome_of(detections: Any, report: Any) -> Outcome:
    """Return the `DetectionArray` and the `TrustReport` of one frame as the defense's answer."""
    status = detections.status
    return Outcome(
        boxes=boxes_of(detections),
        mode=MODES[status.mode],
        fused=frozenset(status.fused),
        trust={
            v.vehicle_id: Trust(
                v.benign_probability, v.passes, v.failures, VERDICTS[v.verdict], v.reason
            )
            for v in report.vehicles
        },
        alarm=status.alarm,
        similarity=status.similarity,
        verifications=status.verifications,
        decodes=status.decodes,
        elapsed_ms=status.elapsed_ms,
    )
