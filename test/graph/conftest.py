import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

PATIENCE_S = 900


class Run:
    """A command whose descendants can all be found, by a mark in their environment."""

    def __init__(self, command, folder):
        self._mark = uuid.uuid4().hex
        self._files = [folder / f"{self._mark}.{name}" for name in ("out", "err")]
        with self._files[0].open("w") as stdout, self._files[1].open("w") as stderr:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                cwd=folder,
                env={**os.environ, "PRBI_TEST_RUN": self._mark, "ROS_LOG_DIR": str(folder / "log")},
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )

    @property
    def stdout(self):
        return self._files[0].read_text()

    @property
    def output(self):
        return self.stdout + self._files[1].read_text()

    def alive(self):
        """Return the command line of each process of the run, by its id."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self._mark.encode() in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_text()
        return found

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline and (self.alive() or condition()), self.output
            time.sleep(0.1)

    def until_frames_flow(self):
        self.until(lambda: "frame 1 of" in self.output)

    def wait(self):
        return self.process.wait(PATIENCE_S)

    def end(self):
        for process_id in self.alive():
            with suppress(ProcessLookupError):
                os.kill(process_id, signal.SIGKILL)
        self.process.wait()


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    runs = []

    def start(*command):
        runs.append(Run(command, tmp_path_factory.mktemp("run")))
        return runs[-1]

    yield start
    for run in runs:
        run.end()


@pytest.fixture(scope="module")
def demo(start):
    pytest.importorskip("rclpy", reason="ROS is not sourced; run scripts/test")
    script = "import sys; from prbi_ros.cli.main import main; sys.exit(main())"
    return lambda *flags: start(sys.executable, "-c", script, "demo", *flags)
