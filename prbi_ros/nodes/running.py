"""The life of a node's process."""

from __future__ import annotations

import gc
import signal
import sys
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from prbi_ros.errors import PrbiError

BAD_INPUT = 2
"""The exit code after a `PrbiError`, which starting the node again would not mend."""
_POLL_S = 0.2


def run_node(make_node: Callable[[], Node]) -> int:
    """Spin a node until Ctrl-C, SIGTERM or `rclpy.shutdown`, and return the exit code."""
    stopping: list[int] = []
    # rclpy's own handlers end the context in the middle of a callback, which then cannot publish.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stopping.append(received))
    node = None
    try:
        _init()
        node = make_node()
        gc.freeze()  # or a collection walks all of torch's objects in the middle of a frame
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        while rclpy.ok() and not stopping:
            executor.spin_once(timeout_sec=_POLL_S)
    except PrbiError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0


def _init() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # such as a parameter file that is not YAML
        raise PrbiError(str(error)) from None
