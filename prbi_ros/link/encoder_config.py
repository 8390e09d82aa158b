"""The parameters of the encoder node. Importing them needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass, field

from prbi_ros.geometry.poses import Array, pose_from_euler
from prbi_ros.link.locator import Frames
from prbi_ros.perception.config import ModelConfig
from prbi_ros.settings.base import Settings, setting


@dataclass(frozen=True)
class Mounting(Settings):
    """The LiDAR's pose in the frame whose pose the vehicle publishes. All zero leaves it to tf."""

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
    map_frame: str = setting(
        "", "The frame that the fleet shares; empty is `map` if tf has it, or else the poses' own."
    )
    body_frame: str = setting(
        "", "The frame that the pose describes; empty is the odometry's child frame, or base_link."
    )
    lidar_frame: str = setting(
        "", "The LiDAR that took a cloud in a world frame; empty is the only one on tf."
    )

    def frames(self, vehicle_id: str) -> Frames:
        """Return what these settings say of the vehicle's frames."""
        mounting = None if self.mounting == Mounting() else self.mounting.body_from_lidar()
        return Frames(vehicle_id, self.map_frame, self.body_frame, self.lidar_frame, mounting)
