"""The node's end: it lends the arm to one calibration, and takes it back whatever happens."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.references.trajectory import Trajectory
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.calibrating import wire
from proxycbf_ros.ros.controller.authority import Authority, Phase

# The arm stops if the calibration has not called for this long, in s.
PATIENCE = 2.0
MOST_ROWS = 400  # in one answer, which must not hold the loop up
SIGNALS = (
    *("time", "position", "velocity", "effort", "torque"),
    *("min_barrier", "velocity_error", "velocity_error_bound"),
)
# A reference counts as still while the proxy is slower than this, in rad/s.
STILL_SPEED = 0.1
SHOOK = " The loop oscillated, so give proxycbf init a lower --armature, or a longer --delay."


class CalibrationPort:
    def __init__(
        self, node: Node, authority: Callable[[], Authority], speed_scale: Callable[[], float]
    ) -> None:
        self._authority, self._speed_scale = authority, speed_scale
        self._caller, self._heard = "", 0.0
        self._reference: object = None
        self._before_trial: dict[str, Any] = {}
        self._requests: dict[str, Callable[..., Any]] = {
            "describe": self._describe,
            "read": self._read,
            "begin": self._begin,
            "try_loop": self._try_loop,
            "play": self._play,
            "end": self._end,
        }
        node.create_service(wire.Service, f"~/{wire.SERVICE}", self._answer)

    @property
    def busy(self) -> bool:
        return bool(self._caller or self._before_trial)

    def poll(self) -> None:
        if self._caller and (time.monotonic() - self._heard > PATIENCE or self._speed_scale() < 1):
            self._end(self._caller)
        if self._before_trial and not self._caller:
            authority = self._authority()
            if authority.controller.status.mode != "braking" or not authority.loop.engaged:
                with contextlib.suppress(ProxyCbfError):  # not yet safe, so at a later poll
                    authority.controller.try_loop(self._before_trial)
                    self._before_trial = {}
                    authority.brief()

    def _answer(self, request: Any, response: Any) -> Any:
        try:
            (call,) = request.parameters
            arguments = wire.decode(call.value.string_value)
            if arguments["caller"] == self._caller:
                self._heard = time.monotonic()
            response.result.reason = wire.encode(self._requests[call.name](**arguments))
            response.result.successful = True
        except Exception as error:  # no request may end the control loop
            response.result.reason = str(error) if isinstance(error, ProxyCbfError) else repr(error)
        return response

    def _driving(self, caller: str) -> Controller:
        """The controller, if nothing has come between it and this caller."""
        authority = self._authority()
        controller = authority.controller
        if fault := controller.status.fault:
            shook = "oscillated" in controller.status.causes
            raise ProxyCbfError(f"The arm stopped because {fault}.{SHOOK * shook}")
        if authority.phase is not Phase.DRIVING or not authority.loop.recorder.steps:
            raise ProxyCbfError(f"The node is {authority.phase.value}. Activate it first.")
        if (scale := self._speed_scale()) < 1.0:
            raise ProxyCbfError(
                f"The speed is scaled to {scale:.0%}, and a calibration needs its own timing. "
                "Set tracking.speed_scale, the speed topics and the arm's slider to full."
            )
        if self._caller not in ("", caller):
            raise ProxyCbfError("Another calibration is running.")
        if self._caller and controller.stepper.supervisor.reference is not self._reference:
            raise ProxyCbfError("The arm was told to hold, or got another reference.")
        return controller

    def _lent(self, caller: str) -> Controller:
        controller = self._driving(caller)
        if not self._caller:
            raise ProxyCbfError(f"The node heard nothing for {PATIENCE:g} s, and stopped the arm.")
        return controller

    def _describe(self, caller: str) -> dict[str, Any]:
        controller = self._driving(caller)
        return {
            "settings": dict(controller.settings),
            "description": controller.description,
            "steps": self._authority().loop.recorder.steps,
        }

    def _read(self, caller: str, steps: int, begun: bool) -> dict[str, Any]:
        (self._lent if begun else self._driving)(caller)
        recorder = self._authority().loop.recorder
        signals = recorder.since(steps)
        later = max(len(signals["time"]) - MOST_ROWS, 0)
        rows = {name: signals[name][:MOST_ROWS] for name in SIGNALS}
        return {"steps": recorder.steps - later, "more": later > 0, "signals": rows}

    def _begin(self, caller: str) -> int:
        controller = self._driving(caller)
        if not controller.settings["cbf.enabled"]:
            raise ProxyCbfError("The node's barriers are off. Start it with cbf.enabled true.")
        if abs(controller.status.proxy_velocity).max() > STILL_SPEED:
            raise ProxyCbfError("The arm is moving. Stop whatever sends it references.")
        controller.hold()
        self._caller, self._heard, self._reference = (
            caller,
            time.monotonic(),
            controller.stepper.supervisor.reference,
        )
        return self._authority().loop.recorder.steps

    def _try_loop(self, caller: str, changes: dict[str, Any]) -> None:
        controller = self._lent(caller)
        before = {name: controller.settings[name] for name in changes}
        controller.try_loop(changes)
        self._before_trial = before | self._before_trial

    def _play(
        self, caller: str, times: Array, fields: list[Array], torques: Array, period: float
    ) -> tuple[float, float]:
        controller = self._lent(caller)
        trajectory = Trajectory(
            controller.settings["joints"], times, fields[0], fields[1], fields[2]
        )
        probe = controller.probe(trajectory, torques, period)
        self._reference = controller.stepper.supervisor.reference
        return probe.start, probe.end

    def _end(self, caller: str) -> None:
        if caller == self._caller:
            self._caller, controller = "", self._authority().controller
            if controller.stepper.supervisor.reference is self._reference:
                controller.hold()
