"""One contender on one course, measured on the true plant."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from proxycbf_ros import Settings
from proxycbf_ros.arrays import Array, row_norms
from proxycbf_ros.control.state import State
from proxycbf_ros.sim.conditions import Conditions
from support import closed_loop, courses, scenes

STREAM_RATE = 100.0  # Hz
# Until its commands act, a contender would read the payload off the efforts.
BLIND_TIME = 0.05  # s
# A calm run has at most this share of its steps at the torque-rate limit, and its tool strays from
# where it rests by at most this much, in mm.
LIMITED_SHARE, STRAY = 0.1, 0.25
RUNAWAY = 10.0  # rad/s

Figures = dict[str, Any]


class Contender(Protocol):
    @property
    def fault(self) -> str:
        """Why it has stopped, or empty."""

    def aim(self, stamp: float, target: Array) -> None:
        """`target` has the tool's wanted position, velocity and acceleration as rows."""

    def torque(self, state: State) -> Array: ...


Maker = Callable[[], Contender]


class _Run(NamedTuple):
    tool: Array  # m, one row a period
    steady: Array  # whether a row lies in the course's last part
    times: Array
    limited_share: float
    fault: str


class Trials:
    """The plant is built from one file, whichever a contender was given."""

    def __init__(self, settings: Settings, plant: Conditions) -> None:
        self._settings, self.plant = settings, plant
        self._largest_step = settings.per_joint("torque_rate") / settings["rate"]

    def circle(self, make: Maker, plant: Conditions | None = None) -> Figures:
        run = self._run(make(), courses.CIRCLE, plant or self.plant)
        offsets = np.array([courses.CIRCLE.offset(time) for time in run.times[run.steady]])
        errors = row_norms(run.tool[run.steady] - scenes.tool_at_start() - offsets)
        return {
            "tracking_mm": round(1000.0 * float(np.median(errors)), 3),
            "limited_share": round(run.limited_share, 4),
            "calm": run.limited_share <= LIMITED_SHARE,
            "fault": run.fault,
        }

    def dive(self, make: Maker, plant: Conditions | None = None) -> Figures:
        run = self._run(make(), courses.DIVE, plant or self.plant)
        height = 1000.0 * (run.tool[:, 2] - courses.plane_height())
        rest = 1000.0 * run.tool[run.steady]
        # A slow creep is no swing, so the trend is taken off.
        basis = np.vander(run.times[run.steady], 2)
        stray = float(row_norms(rest - basis @ np.linalg.lstsq(basis, rest, rcond=None)[0]).max())
        return {
            "penetration_mm": round(max(0.0, -float(height.min())), 2),
            "standoff_mm": round(float(height[run.steady].mean()), 2),
            "stray_mm": round(stray, 2),
            "limited_share": round(run.limited_share, 4),
            "calm": run.limited_share <= LIMITED_SHARE and stray <= STRAY,
            "fault": run.fault,
        }

    def _run(self, contender: Contender, course: courses.Course, plant: Conditions) -> _Run:
        rig = closed_loop.make_rig(self._settings, plant)
        times = np.arange(0.0, course.duration, rig.period)
        interval = round(1.0 / (STREAM_RATE * rig.period))
        positions = np.empty((len(times), len(scenes.START)))
        command, limited = None, 0
        for step, time in enumerate(times):
            positions[step] = rig.plant.position
            if np.abs(rig.state.velocity).max() > RUNAWAY:  # a real arm would have tripped
                positions[step:], limited = positions[step], len(times)
                break
            if step % interval == 1:  # ours takes no target before its first state
                contender.aim(rig.state.time, course.target(time))
            if not rig.stalled:
                state = rig.state._replace(effort=None) if time < BLIND_TIME else rig.state
                wanted = contender.torque(state)
                command = wanted if command is None else command
                # The same limiter for all, as a Panda's driver has. A NaN repeats the last command.
                change = np.nan_to_num(wanted - command) / self._largest_step
                limited += bool(time > courses.SETTLE and np.abs(change).max() > 0.999)
                command = command + np.clip(change, -1.0, 1.0) * self._largest_step
                rig.command(command)
            rig.advance()
        tool = np.array([scenes.robot().pose(q)[:3, 3] for q in positions])
        steady = times > course.duration - course.steady
        share = limited / int((times > courses.SETTLE).sum())
        return _Run(tool, steady, times, min(share, 1.0), contender.fault)
