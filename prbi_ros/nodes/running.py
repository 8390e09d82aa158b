"""The life of a node's process."""

from __future__ import annotations

import gc
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from prbi_ros.errors import PrbiError
from prbi_ros.nodes import LAUNCHER_PID

BAD_INPUT = 2
"""The exit code after a `PrbiError`, which starting the node again would not mend."""
_POLL_S = 0.2


def run_node(make_node: Callable[[], Node]) -> int:
    """Spin a node until a signal, `rclpy.shutdown` or its launcher's end. Return the exit code."""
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
            if _is_orphaned():
                _say("stopping, since the process that started this node has ended")
                break
            executor.spin_once(timeout_sec=_POLL_S)
    except PrbiError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    finally:
        if node is not None:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0


def _is_orphaned() -> bool:
    """A node that was detached on purpose, by `nohup` or `setsid`, goes on."""
    if os.getppid() == LAUNCHER_PID:
        return False
    return signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN and os.getsid(0) != os.getpid()


def _say(text: str) -> None:
    with suppress(OSError):  # the launcher may have taken the pipe with it
        os.write(sys.stderr.fileno(), f"{text}\n".encode())


def _init() -> None:
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # such as a parameter file that is not YAML
        raise PrbiError(str(error)) from None
