"""A frame that is kept for a panel, with what the past expected of it."""

from __future__ import annotations

from dataclasses import dataclass

from prbi_ros.defense.base import Frame, Group
from prbi_ros.defense.prbi.reference import Check
from prbi_ros.defense.prbi.tracks import Forecast, Track
from prbi_ros.geometry.boxes import Boxes


@dataclass(frozen=True, eq=False)
class Landmark:
    """A track as it stood in one frame. The track itself moves on."""

    track: Track
    spot: complex
    gate_m: float = 0.0
    """How far from the spot the car may really be."""
    sudden: bool = False
    vanished: bool = False


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A lie may last a moment, and a panel takes a few frames, so it works on a kept one."""

    frame: Frame
    group: Group
    """The vehicles that were fused."""
    fused: Boxes
    landmarks: list[Landmark]
    """The cars that the past vouches for, and those that have appeared in plain view."""

    @classmethod
    def of(cls, frame: Frame, forecast: Forecast, check: Check, tracks: list[Track]) -> Exhibit:
        """Keep a frame whose check has just been adopted, which left these tracks."""
        expected = zip(forecast.tracks, forecast.centres, forecast.gates_m, strict=True)
        landmarks = [
            Landmark(track, spot, gate_m, vanished=i in check.missing and track.lost)
            for i, (track, spot, gate_m) in enumerate(expected)
            if track.established
        ]
        landmarks += [
            Landmark(track, complex(track.box[0], track.box[1]), sudden=True)
            for track in tracks
            if track.sudden and track.seen_s == frame.time_s
        ]
        return cls(frame, check.group, check.boxes, landmarks)
