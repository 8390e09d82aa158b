"""The parameters of the encoder node. Importing them needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass, field

from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.perception.config import ModelConfig
from prbi_ros.settings.base import Settings, setting


@dataclass(frozen=True)
class Mounting(Settings):
    """The LiDAR's pose in the frame whose pose the vehicle publishes, usually base_link."""

    x_m: float = setting(0.0, "The LiDAR's position, forwards.", low=-50, high=50)
    y_m: float = setting(0.0, "The LiDAR's position, to the left.", low=-50, high=50)
    z_m: float = setting(0.0, "The LiDAR's position, upwards.", low=-50, high=50)
    roll_rad: float = setting(0.0, "The LiDAR's turn about x, applied first.", low=-6.3, high=6.3)
    pitch_rad: float = setting(0.0, "The LiDAR's turn about y.", low=-6.3, high=6.3)
    yaw_rad: float = setting(0.0, "The LiDAR's turn about z, applied last.", low=-6.3, high=6.3)

    def body_from_lidar(self) -> Array:
        """Return the mounting as a pose."""
        return pose_from_euler(
            self.x_m, self.y_m, self.z_m, self.roll_rad, self.pitch_rad, self.yaw_rad
        )


@dataclass(frozen=True)
class EncoderConfig(Settings):
    """The encoder node."""

    vehicle_id: str = setting("", "This vehicle's id; empty is the node's namespace.")
    max_pose_gap_ms: float = setting(
        60.0, "A sweep is encoded only if a pose is stamped this near to it.", low=1, high=1000
    )
    lockstep: bool = setting(False, "For replay: lose no message, and skip no sweep.")
    mounting: Mounting = field(default_factory=Mounting)
    model: ModelConfig = field(default_factory=ModelConfig)
