"""Runs the graph's processes without `launch`, and leaves none of them behind."""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from prbi_ros.errors import PrbiError
from prbi_ros.graph.description import Process

_POLL_S = 0.05
_GRACE_S = 5.0
_PR_SET_PDEATHSIG = 1
_STANDARD_ERROR = 2


def run_processes(processes: Sequence[Process], environment: Mapping[str, str]) -> None:
    """Run until the replay ends. Ctrl-C, SIGTERM and SIGHUP raise `KeyboardInterrupt`."""
    children: dict[subprocess.Popen[bytes], Process] = {}
    with _stop_requests() as requests:
        try:
            for process in processes:
                children[_start(process, environment)] = process
            while not requests:
                for child, process in children.items():
                    if (code := child.poll()) is not None:
                        if problem := process.failure(code):
                            raise PrbiError(problem)
                        return
                time.sleep(_POLL_S)
            raise KeyboardInterrupt
        finally:
            _stop(list(children))


def _start(process: Process, environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    job = "vehicle" if process.name in ("encoder", "fusion") else "replay"
    # Not `python -m`, which would let the working folder hide the installed package.
    script = (
        "import sys; sys.path[:] = filter(None, sys.path); "
        f"from prbi_ros.nodes.{job}.{process.name} import main; sys.exit(main())"
    )
    names = ["-r", f"__ns:=/{process.namespace}"]
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def end_with_parent() -> None:
        prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
        if os.getppid() != parent:
            os._exit(1)

    return subprocess.Popen(
        [sys.executable, "-c", script, "--ros-args", *names, *process.ros_arguments()],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=_STANDARD_ERROR,  # standard output is for the result alone
        start_new_session=True,  # Ctrl-C comes to us, and we stop the nodes in order
        preexec_fn=end_with_parent,
    )


def _stop(children: Sequence[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + _GRACE_S
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


@contextmanager
def _stop_requests() -> Iterator[list[int]]:
    """Collect signals rather than raise them, so that a second Ctrl-C cannot cut the clean-up."""
    received: list[int] = []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
