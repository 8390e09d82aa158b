"""A detector's log: one row for each box, in the ego's frame."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from prbi_ros.geometry.boxes import Boxes
from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.sources.files import reading
from prbi_ros.studies.calibration.table import Row, read_rows

_BOX = ("x", "y", "length", "width", "yaw", "score")
_POSE = ("ego_x", "ego_y", "ego_yaw")
_HEIGHT_M = 1.6
_MAX_BOXES = 5000


@dataclass(frozen=True, eq=False)
class LoggedFrame:
    """One frame of a log. Without poses, the map is the ego's own frame."""

    number: int
    time_s: float
    map_from_ego: Array
    boxes: Boxes


def read_trace(path: Path) -> list[LoggedFrame]:
    """Read a log, in the order of its frame numbers. An error names the file and the line."""
    with reading(path):
        frames: dict[int, list[Row]] = {}
        rows = read_rows(path.read_bytes(), ("frame", "time", *_BOX), _POSE)
        posed = any(name in row.values for row in rows for name in _POSE)
        for row in rows:
            _require(row, ("frame", "time"))
            if row.values["frame"] % 1:
                raise ValueError(f"line {row.line}: frame {row.values['frame']} is not whole")
            frames.setdefault(int(row.values["frame"]), []).append(row)
        if len(frames) < 2:
            raise ValueError(f"a check needs two frames or more, and this log has {len(frames)}")
        return [_frame(number, frames[number], posed) for number in sorted(frames)]


def _frame(number: int, rows: list[Row], posed: bool) -> LoggedFrame:
    first = rows[0]
    if len(rows) > _MAX_BOXES:
        raise ValueError(f"frame {number} has {len(rows)} boxes; log them after suppression")
    for row in rows:
        if abs(row.values["time"] - first.values["time"]) > 1e-3:
            raise ValueError(
                f"line {row.line}: frame {number} has another time on line {first.line}; "
                "keep one recording in each file"
            )
    map_from_ego = pose_from_euler(0, 0)
    if posed:
        located = next((row for row in rows if "ego_x" in row.values), first)
        x, y, yaw = _require(located, _POSE)
        map_from_ego = pose_from_euler(x, y, yaw=yaw)
    found = [_box(row) for row in rows if any(name in row.values for name in _BOX)]
    boxes = Boxes.of([values for values, _ in found], [score for _, score in found])
    return LoggedFrame(number, first.values["time"], map_from_ego, boxes.transformed(map_from_ego))


def _box(row: Row) -> tuple[list[float], float]:
    x, y, length, width, yaw, score = _require(row, _BOX)
    if min(length, width) <= 0:
        raise ValueError(f"line {row.line}: length and width must be above 0")
    if not 0 <= score <= 1:
        raise ValueError(f"line {row.line}: score {score:g} is not from 0 to 1")
    return [x, y, _HEIGHT_M / 2, length, width, _HEIGHT_M, yaw], score


def _require(row: Row, names: tuple[str, ...]) -> list[float]:
    if empty := [name for name in names if name not in row.values]:
        raise ValueError(f"line {row.line}: no value for {', '.join(empty)}")
    return [row.values[name] for name in names]
