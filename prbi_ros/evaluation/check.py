"""Defends a bag's frames again, and compares the answers with those that it recorded."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from prbi_ros.defense.base import Outcome, Status
from prbi_ros.errors import PacketError, PrbiError
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.evaluation.history import History
from prbi_ros.evaluation.recorded import check_model_fits
from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, invert
from prbi_ros.link.arrivals import Arrival, Collected
from prbi_ros.link.clock import jumped, rewound
from prbi_ros.link.defender import Defender
from prbi_ros.link.messages import (
    DETECTIONS,
    MODES,
    OBJECTS,
    TRUST,
    VERDICTS,
    boxes_of,
    nanoseconds,
    objects_of,
    pose_of,
    provenance_of,
)
from prbi_ros.perception.codec import pack
from prbi_ros.perception.loading import load_model
from prbi_ros.sources.bag.feeds import CloudFeed
from prbi_ros.sources.bag.layout import open_feeds, topics_of
from prbi_ros.sources.bag.source import BagSource
from prbi_ros.sources.bag.storage import Bag
from prbi_ros.sources.bag.timeline import Entry, Timeline


@dataclass(frozen=True)
class Difference:
    """One way in which a frame differs from its recording."""

    frame: int
    stamp_ns: int
    what: str


class BagCheck:
    """Each recorded output names the messages that made its frame, so timing does not matter."""

    def __init__(self, bag: Bag, config: RunConfig, tolerance: float) -> None:
        self._source = source = BagSource(bag, config.source)
        config = replace(config, model=config.model.for_features(source.model_ids))
        self._config, self._tolerance = config, tolerance
        self._detections = self._output(DETECTIONS)
        self._trust = self._output(TRUST)
        self._objects = self._output(OBJECTS)
        self.notes: dict[str, str] = {}
        """What `run` has found that would explain differences, by its kind."""
        if not (outputs := self._detections or self._trust or self._objects):
            raise PrbiError(
                f"{bag.path} has no output of {source.vehicle_ids[0]} to compare with. "
                "Record the fusion node's output/* too"
            )
        self._outputs = outputs
        self.frames = len(outputs.entries[: config.source.frames or None])
        self.compared = ["detections"] * bool(self._detections) + ["verdicts"] * bool(self._trust)
        self.compared += ["statuses"] * bool(self._objects)
        self._model = load_model(config.model)
        self._ego_clouds = self._find_ego_clouds()
        firsts = (feed.sweep(feed.timeline.entries[0], False) for feed in source.feeds.values())
        check_model_fits(self._model, [sweep.packet for sweep in firsts if sweep.packet], "")

    def run(self) -> Iterator[list[Difference]]:
        """Yield each frame's differences."""
        config = self._config
        defender = Defender(self._model, config.model.range_m, config.defense, config.seed)
        history, last = History(defender, config), None
        self.notes = history.notes
        for index, moment in enumerate(self._outputs.entries[: self.frames]):
            status = self._outputs.message(moment).status
            near = self._objects.near(moment, 0) if self._objects else []
            report = self._objects.message(near[0]) if self._objects and near else None
            try:
                provenance = provenance_of(report) if report else None
                map_from_ego = pose_of(status.ego_pose)
                history.follow(index, provenance, last is not None and _jumped(last, moment))
            except PrbiError as error:
                raise PrbiError(f"frame {index} of {self._outputs.topic}: {error}") from None
            last = moment
            arrivals, problems = self._arrivals(moment, status)
            map_from_output = provenance.map_from_output if provenance else np.eye(4)
            frame = Collected(
                moment.stamp_ns,
                map_from_output @ map_from_ego,
                arrivals,
                ego_points=self._ego_points(moment, arrivals.get(status.ego_id)),
                output_from_map=invert(map_from_output),
            )
            outcome = defender.defend(status.ego_id, frame).outcome
            problems += self._compare(moment, outcome)
            if report:
                problems += _status_differences(report, outcome)
            yield [Difference(index, moment.stamp_ns, problem) for problem in problems]

    def _output(self, kind: str) -> Timeline | None:
        bag, ego_id = self._source.bag, self._source.vehicle_ids[0]
        for topic in topics_of(bag, kind):
            if next(bag.messages(topic)).status.ego_id == ego_id:
                return Timeline(bag, topic)
        return None

    def _find_ego_clouds(self) -> CloudFeed | None:
        if not self._model.needs_ego_points:
            return None
        ego_id, settings = self._source.vehicle_ids[0], self._config.source.bag
        feed = open_feeds(self._source.bag, settings.updated({"input": "clouds"})).get(ego_id)
        if not isinstance(feed, CloudFeed):
            raise PrbiError(f"this model needs the cloud of {ego_id}, which the bag lacks")
        return feed

    def _ego_points(self, moment: Entry, ego: Arrival | None) -> Array | None:
        if self._ego_clouds is None:
            return None
        near = ego and self._ego_clouds.timeline.near(moment._replace(stamp_ns=ego.stamp_ns), 0)
        return self._ego_clouds.sweep(near[0], True).points if near else np.empty((0, 3), "f4")

    def _arrivals(self, moment: Entry, status: Any) -> tuple[dict[str, Arrival], list[str]]:
        arrivals, problems, spec = {}, [], self._model.spec
        for vehicle_id, stamp in zip(status.received, status.received_stamps, strict=False):
            feed, sent = self._source.feeds.get(vehicle_id), nanoseconds(stamp)
            near = feed.timeline.near(moment._replace(stamp_ns=sent), 0) if feed else []
            if not feed or not near:
                problems.append(f"the bag lacks the features of {vehicle_id[:64]!a}")
                continue
            sweep = feed.sweep(near[0], True)
            if (packet := sweep.packet) is None:
                points = sweep.cloud(self._model.needs_intensity)
                assert points is not None
                encoded = self._model.message(points, sweep.map_from_lidar)
                packet = pack(encoded, spec, vehicle_id, sent, 0)
            try:
                features = self._model.unpacked(packet)
                arrivals[vehicle_id] = Arrival(vehicle_id, sent, 0, packet.map_from_lidar, features)
            except PacketError as error:
                problems.append(f"the features of {vehicle_id} are now dropped ({error})")
        return arrivals, problems

    def _compare(self, moment: Entry, outcome: Outcome) -> Iterator[str]:
        if self._detections:
            recorded = boxes_of(self._detections.message(moment))
            yield from box_differences(recorded, outcome.boxes, self._tolerance)
        if self._trust and (near := self._trust.near(moment, 0)):
            yield from _verdict_differences(self._trust.message(near[0]), outcome)


def _jumped(last: Entry, now: Entry) -> bool:
    return rewound(last.stamp_ns, now.stamp_ns, in_order=True) or jumped(
        last.stamp_ns, now.stamp_ns, now.logged_ns - last.logged_ns
    )


def box_differences(recorded: Boxes, found: Boxes, tolerance: float) -> Iterator[str]:
    """Compare two sets in any order. `tolerance` is in metres, radians and score alike."""
    if len(recorded) != len(found):
        yield f"{len(found)} boxes, recorded as {len(recorded)}"
        return
    before, now = (np.column_stack([b.values, b.scores]) for b in (recorded, found))
    gaps = before[:, None] - now
    gaps[..., 6] = (gaps[..., 6] + math.pi / 2) % math.pi - math.pi / 2  # the same footprint
    worst = np.nan_to_num(np.abs(gaps).max(axis=2), nan=1e9, posinf=1e9)
    paired = worst[linear_sum_assignment(worst)]
    if off := int((paired > tolerance).sum()):
        yield f"{off} of {len(found)} boxes differ, by up to {paired.max():.3g}"


def _verdict_differences(report: Any, outcome: Outcome) -> Iterator[str]:
    before = {v.vehicle_id: VERDICTS.get(v.verdict) for v in report.vehicles}
    now = {vehicle_id: trust.verdict for vehicle_id, trust in outcome.trust.items()}
    for vehicle_id in sorted(before.keys() | now.keys()):
        pair = now.get(vehicle_id), before.get(vehicle_id)
        if pair[0] is not pair[1]:
            is_now, was = (verdict.value if verdict else "unjudged" for verdict in pair)
            yield f"{vehicle_id[:64]!a} is {is_now}, recorded as {was}"


def _status_differences(report: Any, outcome: Outcome) -> Iterator[str]:
    if (was := MODES.get(report.status.mode)) is not outcome.mode:
        yield f"the frame is {outcome.mode.value}, recorded as {was.value if was else 'unknown'}"
    before = Counter(support.status for support in objects_of(report)[1] if support)
    now = Counter(support.status for support in outcome.support)
    for status in Status:
        if now and now[status] != before[status]:
            yield f"{now[status]} objects are {status.value}, recorded as {before[status]}"
