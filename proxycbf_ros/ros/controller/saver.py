"""~/save and the save.now box, which put the tuned values into the user's file."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent import futures

from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.settings.storage import saving
from proxycbf_ros.settings.storage.yaml_text import spelled
from proxycbf_ros.settings.values import SAVE_NOW, SAVE_STATUS, Settings

# Less than launch waits for the node after Ctrl-C, in s.
PATIENCE = 15.0


class Saver:
    """Tuned is what differs from the start or the last save, which no launch file's value does.

    Another process does the work: a thread that parses YAML would compete for the interpreter.
    """

    def __init__(
        self,
        node: Node,
        sources: Sequence[saving.Source],
        current: Callable[[], Settings],
        reporter: Reporter,
    ) -> None:
        self._node, self._current, self._reporter = node, current, reporter
        settings = current()
        self._saved = {k: value for k, value in settings.items() if settings.schema[k].live}
        self._seen = settings
        self._destination: saving.Destination | None = None
        self._obstacle = ""
        try:
            self._destination = saving.destination(sources)
        except ProxyCbfError as error:
            self._obstacle = str(error)
        # Taken before the control thread is pinned.
        self._cpus = os.sched_getaffinity(0) if sys.platform == "linux" else None
        self._waiter = futures.ThreadPoolExecutor(1)
        self._job: futures.Future[str] | None = None
        self._writing: dict[str, float] = {}
        self._caller: object = None
        node.declare_parameter(SAVE_NOW, False, ignore_override=True)
        node.declare_parameter(SAVE_STATUS, _plain(self._summary()), ignore_override=True)
        # The answer waits for the file, and the loop must not. A coroutine would do that too, but
        # it crashes Jazzy's events executor.
        service = node.create_service(Trigger, "~/save", self._serve)
        self._send, service.send_response = service.send_response, self._send_when_known

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self) -> None:
        """Begin to save what is tuned, if anything is, or raise."""
        if self._job is not None:
            raise ProxyCbfError("The last save has not ended. Try again in a moment.")
        tuned = self._tuned()
        if self._destination is None:
            raise ProxyCbfError(self._failure(self._obstacle, tuned))
        if tuned:
            request = {
                "file": str(self._destination.file),
                "tuned": tuned,
                "node": self._node.get_fully_qualified_name(),
                "beneath": self._destination.beneath,
            }
            self._writing = tuned
            self._job = self._waiter.submit(self._write, request)
            self._show("Saving.")

    def poll(self) -> None:
        if self._job is not None and self._job.done():
            success, message = self._conclude(self._job)
            caller, self._caller = self._caller, None
            if caller is not None:
                with contextlib.suppress(RuntimeError):  # the caller may have left
                    self._send(Trigger.Response(success=success, message=message), caller)
        if self._job is None and self._seen is not self._current():
            self._seen = self._current()
            self._show(self._summary())

    def close(self) -> None:
        self._waiter.shutdown()
        if self._job is not None:
            self._conclude(self._job)
        if tuned := self._tuned():
            self._node.get_logger().warning(f"Tuned and not saved: {_listed(tuned)}.")

    def _serve(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            self.start()
        except Exception as error:  # one that escaped would end the control loop
            response.message = str(error)
            self._reporter.refuse("to save", response.message)
        else:
            response.success, response.message = True, self._summary()
        return response

    def _send_when_known(self, response: Trigger.Response, header: object) -> None:
        if response.success and self._job is not None:
            self._caller = header
        else:
            self._send(response, header)

    def _tuned(self) -> dict[str, float]:
        settings = self._current()
        return {name: settings[name] for name, old in self._saved.items() if settings[name] != old}

    def _summary(self) -> str:
        count = len(self._tuned())
        where = f"The file is {self._destination.file}." if self._destination else self._obstacle
        return f"{where} {count or 'No'} unsaved change{'s' * (count != 1)}."

    def _write(self, request: dict[str, object]) -> str:
        """Why the values were not saved, or nothing. This runs in the waiting thread."""
        # A thread inherits the loop's priority and CPU, and would hand them on to the process.
        if self._cpus:
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
                os.sched_setaffinity(0, self._cpus)
                os.setpriority(os.PRIO_PROCESS, 0, 10)
        search = os.pathsep.join(map(os.path.abspath, sys.path))
        process = subprocess.run(
            [sys.executable, "-m", saving.__name__],
            input=json.dumps(request),
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            cwd="/",
            env={**os.environ, "PYTHONPATH": search, "PYTHONUTF8": "1"},
            start_new_session=True,  # so that Ctrl-C lets it finish
            timeout=PATIENCE,
        )
        if process.returncode:
            return process.stderr.strip() or f"The writer ended with status {process.returncode}."
        return ""

    def _conclude(self, job: futures.Future[str]) -> tuple[bool, str]:
        self._job = None
        error = job.exception()
        reason = f"The writer failed ({error}). Try again." if error else job.result()
        if reason or self._destination is None:
            message = self._failure(reason, self._writing)
            self._reporter.refuse("to save", message)
            return False, message
        self._saved.update(self._writing)
        message = f"Saved {_listed(self._writing)} in {self._destination.file}."
        if overruled := sorted(self._destination.overruled & set(self._writing)):
            message += f" A later file or -p overrules {', '.join(overruled)}; remove that."
        self._node.get_logger().info(message)
        self._show(self._summary())
        return True, message

    def _failure(self, reason: str, tuned: dict[str, float]) -> str:
        """The values are named, so that the user can still copy them."""
        self._show(f"{reason} NOT SAVED.")
        return f"Not saved. {reason}" + (f" Tuned are {_listed(tuned)}." if tuned else "")

    def _show(self, status: str) -> None:
        """rqt shows the end of a long text, so the verdict comes last."""
        self._seen = self._current()
        self._node.set_parameters([Parameter(SAVE_STATUS, value=_plain(status))])


def _listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {spelled(value)}" for name, value in values.items())


def _plain(text: str) -> str:
    """ros2 param load parses each text as YAML once more, and fails on a colon and a space."""
    return " ".join(text.split()).replace(": ", ", ")
