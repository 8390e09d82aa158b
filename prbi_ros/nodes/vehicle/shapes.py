"""RViz markers from arrays."""

from __future__ import annotations

from collections import Counter

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from prbi_ros.geometry.poses import Array
from prbi_ros.link.legend import Colour

_LIFETIME_S = 2
_SPACE = 0.5  # of the text's height; RViz's own is far wider
_PLATE_M = 0.01


class Shapes:
    """Gathers one frame's markers, which replace all those of the frame before."""

    def __init__(self, header: Header, origin: Array) -> None:
        """Places are relative to `origin`, because RViz draws in single precision."""
        self._header, self._origin = header, origin
        self._counts: Counter[str] = Counter()
        self._markers = [Marker(header=header, action=Marker.DELETEALL)]

    def message(self) -> MarkerArray:
        """Return all that has been drawn."""
        return MarkerArray(markers=self._markers)

    def lines(
        self, name: str, ends: Array, colour: Colour, width_m: float, alpha: float = 1.0
    ) -> None:
        """Draw a line between each two points."""
        if ends.size:  # RViz warns of an empty list
            marker = self._add(name, Marker.LINE_LIST, (0, 0, 0), colour, alpha)
            marker.scale.x = width_m
            marker.points = [Point(x=x, y=y, z=z) for x, y, z in ends.reshape(-1, 3).tolist()]

    def ball(self, name: str, at: ArrayLike, colour: Colour, diameter_m: float) -> None:
        """Draw a ball."""
        marker = self._add(name, Marker.SPHERE, at, colour)
        marker.scale = Vector3(x=diameter_m, y=diameter_m, z=diameter_m)

    def plate(self, name: str, at: ArrayLike, colour: Colour, x_m: float, y_m: float) -> None:
        """Draw a level rectangle, which hides what lies under a text."""
        self._add(name, Marker.CUBE, at, colour).scale = Vector3(x=x_m, y=y_m, z=_PLATE_M)

    def text(self, name: str, at: ArrayLike, colour: Colour, height_m: float, text: str) -> None:
        """Write a text around a place."""
        marker = self._add(name, Marker.TEXT_VIEW_FACING, at, colour)
        marker.scale.x, marker.scale.z, marker.text = _SPACE * height_m, height_m, text

    def _add(
        self, name: str, kind: int, at: ArrayLike, colour: Colour, alpha: float = 1.0
    ) -> Marker:
        red, green, blue = (level / 255 for level in colour)
        marker = Marker(header=self._header, ns=name, id=self._counts[name], type=kind)
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=alpha)
        marker.lifetime.sec = _LIFETIME_S
        marker.frame_locked = True  # or RViz drops a marker that comes before its transform
        place = marker.pose.position
        place.x, place.y, place.z = (self._origin + np.asarray(at, float)).tolist()
        self._counts[name] += 1
        self._markers.append(marker)
        return marker
