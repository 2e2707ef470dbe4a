"""Runs this checkout's launch files as a user's terminal would."""

import importlib.util
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from proxycbf_ros.runs.run_log import RunLog

ROOT = Path(__file__).resolve().parents[3]
# Under colcon the checkout would hide the package that was built, kernel and all.
SOURCES = [] if "COLCON" in os.environ else [str(ROOT)]
PATIENCE = 240  # s; only a hang takes this long
# This interpreter's ros2, since a virtual environment may hold what the system's lacks.
ROS2 = [sys.executable, "-c", "from ros2cli.cli import main; raise SystemExit(main())"]


def installed(package):
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    index = "share/ament_index/resource_index/packages"
    return any(Path(prefix, index, package).exists() for prefix in prefixes)


def needs(*packages):
    """A mark that skips, and names what is missing."""
    missing = [name for name in ("robot_state_publisher", *packages) if not installed(name)]
    missing += [name for name in ("ros2launch", "mujoco") if not importlib.util.find_spec(name)]
    return pytest.mark.skipif(bool(missing), reason=f"needs a full ROS 2 with {', '.join(missing)}")


class Launch:
    """Every path that it is given has a space and a quote in it."""

    def __init__(self, tmp_path, name, environment=(), **arguments):
        self.folder = tmp_path / "Jo's run"
        self.folder.mkdir(exist_ok=True)
        self._output = self.folder / "output.txt"
        partition = f"proxycbf_{os.environ['ROS_DOMAIN_ID']}"
        self.environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join([*SOURCES, os.environ.get("PYTHONPATH", "")]),
            "PYTHONUNBUFFERED": "1",
            "ROS_LOG_DIR": str(self.folder),
            "GZ_PARTITION": partition,
            "IGN_PARTITION": partition,
            **dict(environment),
        }
        words = [f"{key}:={value}" for key, value in {"log_file": "a b.npz", **arguments}.items()]
        self._terminal = os.openpty()  # without one, launch passes Ctrl-C on itself
        with self._output.open("w") as output:
            self._process = subprocess.Popen(
                [*ROS2, "launch", str(ROOT / "launch" / f"{name}.launch.py"), *words],
                cwd=self.folder,
                env=self.environment,
                stdin=self._terminal[1],
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        for descriptor in self._terminal:
            os.close(descriptor)
        print(self.output)

    @property
    def output(self):
        return self._output.read_text(errors="replace")

    @property
    def warnings(self):
        """Of this package's nodes, but for the loopback's shared memory and a slow start."""
        lines = re.findall(r"\[(?:WARN|WARNING|ERROR)\].*\[proxycbf\w*\]: .*", self.output)
        expected = "shared memory|waiting until the controller manager has loaded"
        return [line for line in lines if not re.search(expected, line)]

    @property
    def log(self):
        return RunLog.load(self.folder / "a b.npz")

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert self._process.poll() is None, "the launch ended early"
            assert time.monotonic() < deadline, "the launch hangs"
            time.sleep(0.005)
        return found

    def await_text(self, pattern):
        return self.until(lambda: re.search(pattern, self.output))

    def pid(self, name):
        return int(self.await_text(rf"\[{name}-\d+\]: process started with pid \[(\d+)")[1])

    def await_imports(self, *names):
        """Until Python itself has started, Ctrl-C gives a traceback that no program can catch."""
        maps = [Path(f"/proc/{self.pid(name)}/maps") for name in names]
        self.until(lambda: all("numpy" in each.read_text() for each in maps))

    def await_first_fork(self):
        pid = self._process.pid
        self.await_text("Default logging")
        self.until(Path(f"/proc/{pid}/task/{pid}/children").read_text)

    def press_ctrl_c(self):
        os.killpg(self._process.pid, signal.SIGINT)

    def finish(self):
        """The exit status, of a launch that left no traceback and no process."""
        status = self._process.wait(PATIENCE)
        assert "Traceback" not in self.output
        with pytest.raises(ProcessLookupError):
            os.killpg(self._process.pid, 0)
        return status
