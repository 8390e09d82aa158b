"""A run's summary as a short table."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from prbi_ros.evaluation.scorer import tracked_key

VIEWS = {
    "clean": "no attack",
    "ego_only": "ego alone, no attack",
    "attacked": "undefended",
    "honest_only": "honest vehicles only",
    "defended": "defended",
}
_SMALL_M, _SMALL_DEG, _SMALL_MS = 0.3, 0.5, 50.0


def format_summary(summary: Mapping[str, Any]) -> str:
    """Return a summary as a short table."""
    rows = {
        "frames": summary["frames"],
        "attackers": ", ".join(summary["attackers"]) or "none",
        "excluded": ", ".join(summary["excluded"]) or "none",
    }
    if earlier := [v for v in summary["convicted"] if v not in summary["excluded"]]:
        rows["excluded for a time"] = ", ".join(earlier)
    if summary["attackers"]:
        rows["frames to identify"] = summary["frames_to_identify"] or "never"
    if summary["harm"] and summary["harm"]["open"]:
        harm = "{open} undefended, {harmed} defended, {verified} of those verified"
        rows["frames harmed by the lie"] = harm.format(**summary["harm"])
    rows["frames verified"] = f"{summary['verified_rate']:.1%}"
    rows["honest vehicles left out"] = f"{summary['honest_excluded_rate']:.1%}"
    for key in ("verifications", "decodes"):
        rows[f"{key} a frame"] = f"mean {summary[key]['mean']:.2f}, most {summary[key]['max']}"
    for vehicle_id, offset in (summary["offsets"] or {}).items():
        if vehicle_id not in summary["excluded"] and (text := _offset_text(offset)):
            rows[f"offset of {vehicle_id}"] = text
    lines = [f"{title:<25} {value}" for title, value in rows.items()]
    return "\n".join([*_precision_lines(summary), *_class_lines(summary), "", *lines])


def _precision_lines(summary: Mapping[str, Any]) -> list[str]:
    if summary["ap50"]["clean"] is None:
        return ["No AP: there is no labelled car in the ego's range."]
    lines = [f"{'':<26}{'as output':<18}behind the tracker", f"{'':<26}" + "AP@0.5  AP@0.7    " * 2]
    for view, title in VIEWS.items():
        pairs = [(summary["ap50"][k], summary["ap70"][k]) for k in (view, tracked_key(view))]
        lines.append(f"{title:<26}" + "".join(f"{a:<8.3f}{b:<10.3f}" for a, b in pairs))
    return [line.rstrip() for line in lines]


def _class_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return nothing for a model that found only cars."""
    by_class = summary.get("ap50_by_class") or {}
    if not any(views["clean"] for name, views in by_class.items() if name != "car"):
        return []
    lines = ["", f"{'AP@0.5, or within 1 m':<26}" + "".join(f"{name:<12}" for name in by_class)]
    for view, title in VIEWS.items():
        cells = ("-" if ap[view] is None else f"{ap[view]:.3f}" for ap in by_class.values())
        lines.append(f"{title:<26}" + "".join(f"{cell:<12}" for cell in cells))
    return [line.rstrip() for line in lines]


def _offset_text(offset: Mapping[str, Any]) -> str:
    """Return nothing for an offset that is as small as the noise of its estimate."""
    if not offset["placed"]:
        return "cannot be placed"
    metres, degrees = math.hypot(offset["x_m"], offset["y_m"]), math.degrees(offset["yaw_rad"])
    clock_ms = 1e3 * offset["clock_s"]
    if metres < _SMALL_M and abs(degrees) < _SMALL_DEG and abs(clock_ms) < _SMALL_MS:
        return ""
    shift = f"{metres:.2f} m (x {offset['x_m']:+.2f}, y {offset['y_m']:+.2f})"
    return f"{shift}, {degrees:+.1f} degrees, clock {clock_ms:+.0f} ms"
