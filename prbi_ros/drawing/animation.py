"""Collects a run's pictures into an animation and a still."""

from __future__ import annotations

import io
import math
from pathlib import Path

import numpy as np
from PIL import Image

from prbi_ros.drawing import picture
from prbi_ros.files import write_atomically
from prbi_ros.link import legend

ANIMATION_FILE = "animation.gif"
STILL_FILE = "still.png"
_MOST_PICTURES = 200  # they are held in memory until the run ends
_FRAME_MS = 100
_LAST_FRAME_MS = 2000


class Animation:
    """Draws every frame of a short run, and evenly spaced frames of a long one."""

    def __init__(self, title: str, ego_id: str, range_m: float, frames: int) -> None:
        self._title, self._ego_id, self._range_m = title, ego_id, range_m
        self._last_index = frames - 1
        self._stride = max(1, math.ceil(frames / _MOST_PICTURES))
        self._palette = _palette()
        self._pictures: list[Image.Image] = []
        self._still: Image.Image | None = None

    def add(self, snapshot: picture.Snapshot) -> None:
        """Draw one frame, unless it falls between two pictures."""
        if snapshot.index % self._stride and snapshot.index != self._last_index:
            return
        self._still = picture.draw_frame(snapshot, self._title, self._ego_id, self._range_m)
        self._pictures.append(self._still.quantize(palette=self._palette, dither=Image.Dither.NONE))

    def save(self, folder: Path) -> None:
        """Write the animation, and its last picture as a still."""
        if self._still is None:
            return
        first, *rest = self._pictures
        durations = [_FRAME_MS * self._stride] * len(rest) + [_LAST_FRAME_MS]
        gif, png = io.BytesIO(), io.BytesIO()
        first.save(
            gif,
            "GIF",
            save_all=True,
            append_images=rest,
            duration=durations,
            loop=0,
            optimize=False,
        )
        self._still.save(png, "PNG")
        write_atomically(folder / ANIMATION_FILE, gif.getvalue())
        write_atomically(folder / STILL_FILE, png.getvalue())


def _palette() -> Image.Image:
    """Each ink, fading into the panel. One palette for all pictures keeps colours steady."""
    inks = [legend.TEXT, legend.MUTED, legend.LABEL, legend.ATTACKED, picture.HIGH_POINT]
    inks += [*legend.OBJECTS.values(), *legend.VEHICLES.values()]
    fades = np.linspace(legend.PANEL, np.array(inks), 6)[1:].reshape(-1, 3)
    colours = np.vstack([legend.BACKGROUND, legend.PANEL, picture.ROAD_POINT, fades])
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours.round().astype(np.uint8).tobytes())
    return palette
