"""ROS messages to and from the package's own types: a module a message, writer beside reader.

None of it needs ROS. The readers, which are gathered here, go by attribute names alone, so they
serve both what a node receives and what is decoded from a bag. A writer takes the message classes
as its first argument, `ros`, which `prbi_ros.nodes.convert` fills in.
"""

from prbi_ros.link.messages.basics import (
    POSES,
    TRANSFORMS,
    definitions_root,
    nanoseconds,
    pose_in,
    pose_of,
    stamp_of,
    type_name,
)
from prbi_ros.link.messages.clouds import CLOUD, cloud_layout, intensity_of, points_of, stacked_xyz
from prbi_ros.link.messages.detections import (
    DETECTIONS,
    MODES,
    TRUST,
    VERDICTS,
    boxes_of,
    outcome_of,
)
from prbi_ros.link.messages.features import FEATURES, no_sweep, packet_of, usable_packet
from prbi_ros.link.messages.objects import (
    OBJECTS,
    STATUSES,
    Provenance,
    objects_of,
    offsets_of,
    provenance_of,
    with_objects,
)

__all__ = [
    "CLOUD",
    "DETECTIONS",
    "FEATURES",
    "MODES",
    "OBJECTS",
    "POSES",
    "STATUSES",
    "TRANSFORMS",
    "TRUST",
    "VERDICTS",
    "Provenance",
    "boxes_of",
    "cloud_layout",
    "definitions_root",
    "intensity_of",
    "nanoseconds",
    "no_sweep",
    "objects_of",
    "offsets_of",
    "outcome_of",
    "packet_of",
    "points_of",
    "pose_in",
    "pose_of",
    "provenance_of",
    "stacked_xyz",
    "stamp_of",
    "type_name",
    "usable_packet",
    "with_objects",
]
