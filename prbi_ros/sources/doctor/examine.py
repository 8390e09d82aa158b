"""Opens a recording as a run would, and keeps what is found and what is warned of."""

from __future__ import annotations

import copy
import logging
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.link import messages, topics
from prbi_ros.link.encoder_config import EncoderConfig
from prbi_ros.link.sweep_check import Inspection, inspect_sweep
from prbi_ros.perception.config import ModelConfig
from prbi_ros.perception.loading import load_model
from prbi_ros.perception.model import PerceptionModel
from prbi_ros.perception.packet import FeaturePacket
from prbi_ros.settings.base import SettingError
from prbi_ros.sources.bag.feeds import CloudFeed
from prbi_ros.sources.bag.layout import topics_of
from prbi_ros.sources.bag.source import LONGEST_DELAY_S, BagSource
from prbi_ros.sources.bag.storage import Bag, is_bag
from prbi_ros.sources.base import Source
from prbi_ros.sources.checked import CheckedSource
from prbi_ros.sources.config import SourceConfig
from prbi_ros.sources.doctor.report import Report, VehicleReport
from prbi_ros.sources.open import BUILTIN, open_source

DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
KINDS = (messages.CLOUD, *messages.POSES, messages.TRANSFORMS, messages.FEATURES, DIAGNOSTICS)
"""The types of the topics that are examined."""
_SAMPLED = 12
_SLOWEST_POSES_HZ = 1000 / (2 * EncoderConfig().max_pose_gap_ms)


def examine(config: SourceConfig, model: ModelConfig) -> Report:
    """Examine a recording, for this model. One that cannot be opened is an error."""
    report, path = Report(config.path), Path(config.path).expanduser()
    with _noting_warnings(report):
        if config.path not in ("", BUILTIN) and is_bag(path):
            _examine_bag(report, Bag(path), config, model)
        else:
            source = open_source(config)
            report.source = source.name
            with _noting_errors(report):
                _sample(report, getattr(source, "source", source), model)
    return report


def _examine_bag(report: Report, bag: Bag, config: SourceConfig, model: ModelConfig) -> None:
    """Clouds and features are read apart, since a vehicle may have both under two names."""
    report.topics = {topic: kind for topic, kind in bag.topics.items() if kind in KINDS}
    features = [t for t in topics_of(bag, messages.FEATURES) if topics.vehicle_of(t)]
    clouds = [t for t in topics_of(bag, messages.CLOUD) if t != topics.MERGED_CLOUD]
    lags_ns: dict[str, int] = {}
    passes = [(features, config)] if clouds or not features else []
    if features:
        passes.append((clouds, config.updated({"bag.clouds": [], "bag.poses": []})))
    for hidden, settings in passes:
        part = copy.copy(bag)
        part.topics = {topic: kind for topic, kind in bag.topics.items() if topic not in hidden}
        if len(passes) > 1:
            settings = settings.updated({"bag.ego": ""})
        with _noting_errors(report):
            source = BagSource(part, settings)
            _describe_feeds(report, source)
            lags_ns = {v: feed.timeline.lag_ns() for v, feed in source.feeds.items()} | lags_ns
            _sample(report, source, model)
    _compare_vehicles(report, lags_ns)
    _hear_nodes(report, bag)


def _describe_feeds(report: Report, source: BagSource) -> None:
    for vehicle_id in source.vehicle_ids:
        feed, found = source.feeds[vehicle_id], report.vehicle(vehicle_id)
        found.frames, found.map_frame = found.frames or feed.route, feed.map_frame or None
        found.rate_hz = found.rate_hz or _rate_hz([e.stamp_ns for e in feed.timeline.entries])
        if not isinstance(feed, CloudFeed):
            found.features_topic = feed.timeline.topic
            continue
        found.cloud_topic, found.pose_topic = feed.timeline.topic, feed.pose_topic or None
        rates_hz = [track.rate_hz() for track in feed.locator.sources(feed.cloud_frame)]
        found.pose_rate_hz = round(max(rates_hz, default=0), 2) or None
        if found.pose_rate_hz and found.pose_rate_hz < min(
            _SLOWEST_POSES_HZ, 0.9 * (found.rate_hz or 0)
        ):
            report.add(
                f"{vehicle_id}: poses come at {found.pose_rate_hz:.1f} Hz. A bag's are "
                "interpolated, but the encoder cannot wait for the next, and drops the sweeps "
                "between them. Publish poses at least as often as the LiDAR sweeps"
            )


def _sample(report: Report, source: Source, config: ModelConfig) -> None:
    """Measure on the sweeps as they are, and then hear what the check makes of them."""
    model = load_model(config.for_features(source.model_ids))
    indices = sorted({round(i) for i in np.linspace(0, len(source) - 1, _SAMPLED)})
    found: dict[str, list[Inspection]] = defaultdict(list)
    for index in indices:
        for vehicle_id, sweep in source.frame(index).sweeps.items():
            if sweep.packet:
                _check_packet(report, vehicle_id, sweep.packet, model)
            elif sweep.points is not None:
                found[vehicle_id].append(inspect_sweep(sweep.points, sweep.map_from_lidar))
    stamps_ns = [source.frame(i, clouds=False).stamp_ns for i in range(min(len(source), _SAMPLED))]
    for vehicle_id in source.vehicle_ids:
        vehicle, inspections = report.vehicle(vehicle_id), found[vehicle_id]
        vehicle.rate_hz = vehicle.rate_hz or _rate_hz(stamps_ns)
        if inspections:
            vehicle.model = vehicle.model or model.spec.model_id
            vehicle.points = int(np.median([one.points for one in inspections]))
            vehicle.height_m = _median([one.height_m for one in inspections])
            vehicle.tilt_deg = _median([one.tilt_deg for one in inspections])
    checked = CheckedSource(source)
    for index in indices:
        checked.frame(index)


def _check_packet(
    report: Report, vehicle_id: str, packet: FeaturePacket, model: PerceptionModel
) -> None:
    vehicle = report.vehicle(vehicle_id)
    vehicle.model = packet.model_id[:64]
    if vehicle.height_m is None:
        vehicle.height_m = _median([packet.map_from_lidar[2, 3] - packet.ground_z])
    other = f"{vehicle_id} runs the model {vehicle.model!r}, not {model.spec.model_id!r}"
    try:
        if model.unpacked(packet).classes is not None:
            report.add(f"{other}, so it is a witness of cars only", minor=True)
    except PacketError as error:
        report.add(
            f"{other}. Give the whole fleet the same weights, and name them here with --model or "
            "--fusion"
            if error.cause == "model"
            else f"{vehicle_id} sends features that a fusion node drops ({error})"
        )


def _compare_vehicles(report: Report, lags_ns: dict[str, int]) -> None:
    timed = [v for v in report.vehicles if v in lags_ns]
    for vehicle_id in timed[1:]:
        offset_s = round((lags_ns[timed[0]] - lags_ns[vehicle_id]) / 1e9, 3)
        report.vehicle(vehicle_id).clock_offset_s = offset_s
        is_told = any(text.startswith(f"{vehicle_id} is in ") for text in report.problems)
        if abs(offset_s) > LONGEST_DELAY_S and not is_told:
            report.add(
                f"the stamps of {vehicle_id} are {offset_s:+.3f} s from those of {timed[0]} that "
                "arrive at the same time. Put the vehicles on one clock, as with GNSS or PTP"
            )
    frames = {v: found.map_frame for v, found in report.vehicles.items() if found.features_topic}
    if len(set(frames.values())) > 1:
        listed = ", ".join(f"{v} in {frame!r}" for v, frame in frames.items())
        report.add(f"the features are not in one map frame: {listed}. Set the encoders' map_frame")


def _hear_nodes(report: Report, bag: Bag) -> None:
    """Take the last word of our own nodes, which know their parameters."""
    statuses = {
        status.name: status
        for topic in topics_of(bag, DIAGNOSTICS)
        for message in bag.messages(topic)
        for status in message.status
        if status.name in (f"/{status.hardware_id}/encoder", f"/{status.hardware_id}/fusion")
    }
    for name, status in sorted(statuses.items()):
        if status.level:
            report.add(f"{name}: {status.message[:1000]}")
        if name.endswith("/encoder") and topics.is_vehicle_id(status.hardware_id):
            _fill(report.vehicle(status.hardware_id), {v.key: v.value[:200] for v in status.values})


def _fill(vehicle: VehicleReport, values: dict[str, str]) -> None:
    for name in ("cloud_topic", "pose_topic", "frames"):
        setattr(vehicle, name, values.get(name) or getattr(vehicle, name))
    vehicle.model = vehicle.model or values.get("model_id")
    for name in ("height_m", "tilt_deg", "pose_rate_hz"):
        with suppress(KeyError, ValueError):
            if getattr(vehicle, name) is None:
                setattr(vehicle, name, _median([float(values[name])]))


def _rate_hz(stamps_ns: Sequence[int]) -> float | None:
    steps_ns = np.diff(np.unique(stamps_ns))
    return round(1e9 / float(np.median(steps_ns)), 2) if len(steps_ns) else None


def _median(values: Sequence[float]) -> float | None:
    known = [value for value in values if math.isfinite(value)]
    return round(float(np.median(known)), 2) if known else None


@contextmanager
def _noting_errors(report: Report) -> Iterator[None]:
    try:
        yield
    except SettingError:
        raise
    except PrbiError as error:
        report.add(str(error))


@contextmanager
def _noting_warnings(report: Report) -> Iterator[None]:
    """A warning that is logged with `extra={"wrong": True}` is a problem, and any other a note."""

    class Noting(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            report.add(record.getMessage(), minor=not getattr(record, "wrong", False))

    logger, handler = logging.getLogger("prbi_ros.sources"), Noting(logging.WARNING)
    logger.addHandler(handler)
    propagated, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagated
