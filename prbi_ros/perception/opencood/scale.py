"""The size of honest features, which the wire's 8 bits need and no checkpoint states."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from prbi_ros.geometry.poses import Array
from prbi_ros.perception.codec import LIMIT_RMS
from prbi_ros.perception.opencood.design import Design
from prbi_ros.perception.opencood.network import Sender

_PILLARS = 128
_ROAD_Z_M = -1.8
_CAR_M = (4.4, 1.9, 1.5)
_HEADROOM = 1.5


def feature_rms(sender: Sender, design: Design) -> float:
    """Return the features' RMS on a made-up street, or more if their peaks would be clipped."""
    extent = design.extent
    reach_x_m, reach_y_m = (
        min(reach_m, _PILLARS * extent.pillar_m / 2)
        for reach_m in (extent.reach_x_m, extent.reach_y_m)
    )
    values = sender(_street(), replace(extent, reach_x_m=reach_x_m, reach_y_m=reach_y_m))
    rms, peak = float(values.square().mean().sqrt()), float(values.max())
    return float(f"{max(rms, _HEADROOM * peak / LIMIT_RMS, 1e-6):.3g}")


def _street() -> Array:
    """Return a LiDAR's rings on a road, the sides of some cars, and a wall, as N x 4."""
    rng = np.random.RandomState(0)  # its stream is frozen, so every vehicle gets one scale
    rings = np.geomspace(4, 40, 24)[:, None] * np.exp(1j * np.linspace(0, 2 * np.pi, 600))
    parts = [np.column_stack([rings.real.ravel(), rings.imag.ravel(), np.zeros(rings.size)])]
    for i, x in enumerate(np.linspace(-20, 20, 8)):
        car = rng.uniform(0, 1, (400, 3))
        car[:200, 0], car[200:, 1] = x < 0, i % 2
        parts.append(car * _CAR_M + (x, -6 if i % 2 else 4, 0))
    parts.append(rng.uniform((-25, 12, 0), (25, 12.1, 3), (3000, 3)))
    points = np.concatenate(parts) + (0, 0, _ROAD_Z_M)
    return np.column_stack([points, rng.uniform(0, 1, len(points))]).astype(np.float32)
