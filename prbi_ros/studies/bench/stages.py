"""The stages of the pipeline, each timed alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import torch

from prbi_ros.defense.base import CachedDetect
from prbi_ros.defense.config import DefenseConfig
from prbi_ros.defense.registry import make_defense
from prbi_ros.evaluation.traffic import Traffic, Transmission
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.matching import jaccard
from prbi_ros.perception.codec import pack, unpack
from prbi_ros.perception.detector import Detector
from prbi_ros.perception.listing import with_list
from prbi_ros.perception.model import PerceptionModel, own_view
from prbi_ros.perception.road_users.detector import RoadUserDetector
from prbi_ros.perception.road_users.pillars import pillars_of
from prbi_ros.perception.voxels import voxelise
from prbi_ros.sources.base import Sweep
from prbi_ros.studies.bench.timing import Stopwatch

STAGES = ("voxelise", "encode", "list", "codec", "align", "fuse", "decode", "match", "infer")


def stage_ms(
    traffic: Traffic, items: Sequence[Transmission], config: DefenseConfig
) -> dict[str, float | None]:
    """Return each stage's median over attack-free frames; None for one that this run lacks."""
    model, watch = traffic.model, Stopwatch(traffic.model.device)
    before = Boxes.of()
    for item in items:
        scene = traffic.scene(item, item.clean)
        _time_sender(watch, model, item.recorded.sweeps[scene.ego_id])
        with torch.no_grad():
            with watch.time("align"):
                members = [scene.aligned(v) for v in scene.features]
            with watch.time("fuse"):
                fused = model.fuse([members])
            with watch.time("decode"):
                (boxes,) = model.boxes(model.decode(fused, scene.view), scene.view)
        with watch.time("match"):
            jaccard(boxes, before, config.paper.match_iou)
        before = boxes
    # Only now are frames kept. A growing heap would charge the stages for its fresh pages.
    frames = [traffic.scene(item, item.clean).frame(item.recorded.stamp_ns / 1e9) for item in items]
    frames = [replace(frame, detect=CachedDetect(frame.detect)) for frame in frames]
    for name in ("decoding ahead", "infer"):  # the second pass finds every group decoded
        defense = make_defense(replace(config, name="prbi"))
        for frame in frames:
            with watch.time(name):
                defense.run(frame)
    return {stage: median(watch.ms[stage]) if watch.ms[stage] else None for stage in STAGES}


def _time_sender(watch: Stopwatch, model: PerceptionModel, sweep: Sweep) -> None:
    if (points := sweep.cloud(model.needs_intensity)) is None:
        return
    spec, pose = model.spec, sweep.map_from_lidar
    if isinstance(model, Detector):
        with watch.time("voxelise"):
            voxels = voxelise(points, pose, spec.cell_m, spec.cells)
        with watch.time("encode"):
            features = model.encode_voxels(voxels, pose)
    else:
        with watch.time("encode"):
            features = model.encode(points, pose)
    if isinstance(model, RoadUserDetector):
        with watch.time("voxelise"):
            pillars_of(points, pose)
        watch.ms["encode"][-1] -= watch.ms["voxelise"][-1]
    with watch.time("list"):
        if features.listed is None:
            features = with_list(features, own_view(model, features, sweep.points))
    with watch.time("codec"):
        unpack(pack(features, spec, "", 0, 0), spec)
