"""What a training's config.yaml says about its network, as far as it bears on inference."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Extent:
    """The box around the LiDAR that is cut into pillars, in the network's axes."""

    reach_x_m: float
    reach_y_m: float
    low_m: float
    high_m: float
    pillar_m: float
    most_points: int
    most_pillars: int

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of pillars."""
        return round(2 * self.reach_y_m / self.pillar_m), round(2 * self.reach_x_m / self.pillar_m)


@dataclass(frozen=True)
class Stage:
    """One level of a backbone. Each `name` here is where its weights are."""

    name: str
    kind: str
    """plain, basic or resnext."""
    count: int
    stride: int
    width: int
    up_name: str = ""
    up_width: int = 0
    """The channels of this level once it is brought to the size of the output."""
    up_stride: int = 1


@dataclass(frozen=True)
class Shrink:
    """Two convolutions, of which the first has this kernel and stride."""

    name: str
    kernel: int
    stride: int
    width: int


@dataclass(frozen=True)
class Layers:
    """The network, in the order in which it runs."""

    pillars: str
    pillar_width: int
    backbone: tuple[Stage, ...]
    shrink: tuple[Shrink, ...]
    stride: int
    """Pillars to a cell of what is sent, and of the output."""
    fusion: str
    """max, attention, disconet or pyramid."""
    compressor: str = ""
    compression: int = 0
    levels: tuple[Stage, ...] = ()
    """What the receiver runs on each member, to fuse at every level."""
    last_shrink: tuple[Shrink, ...] = ()


@dataclass(frozen=True)
class Head:
    """The anchors, and which boxes are kept."""

    size_m: tuple[float, float, float]
    """Length, width and height."""
    yaws: tuple[float, ...]
    bins: int
    """Of the direction, or 0 without that head."""
    bin_offset: float
    min_score: float
    max_iou: float
    kept_range: tuple[float, ...]


@dataclass(frozen=True)
class Design:
    """A whole training."""

    extent: Extent
    layers: Layers
    head: Head
    is_mirrored: bool
    """Whether its y axis points right, as in the simulator behind OPV2V."""
    one_frame: str
    """Why its weights expect every sender to encode in the receiver's frame, if they do."""
