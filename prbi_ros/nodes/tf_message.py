"""`tf2_msgs/msg/TFMessage`, which every ROS install has and the ROS wheels lack.

Where it is missing, the build generates the same type (cmake/tf2_msgs.cmake) into a private
folder, so that it can never hide a real tf2_msgs. Its name and hash on the wire are the real ones.
"""

from __future__ import annotations

import ctypes
import importlib.util
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

from prbi_ros.errors import PrbiError

_FOLDER = "lib/prbi_ros/tf2_msgs"
_LIBRARIES = ("generator_c", "typesupport_*_c", "typesupport_c", "generator_py")
"""Each after those that it needs."""


@cache
def tf_message() -> Any:
    """Return the message class."""
    if "tf2_msgs" not in sys.modules and importlib.util.find_spec("tf2_msgs") is None:
        prefixes = filter(None, os.getenv("AMENT_PREFIX_PATH", "").split(os.pathsep))
        built = next((p / _FOLDER for p in map(Path, prefixes) if (p / _FOLDER).is_dir()), None)
        if built is None:
            raise PrbiError("tf2_msgs is missing. Install it, or build this package again")
        # ROS opens these by name alone, which finds a library that is loaded already.
        for name in _LIBRARIES:
            for library in built.glob(f"lib/libtf2_msgs__rosidl_{name}.so"):
                ctypes.CDLL(str(library))
        sys.path.append(str(built / "python"))
    from tf2_msgs.msg import TFMessage

    return TFMessage
