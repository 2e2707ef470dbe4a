"""An arm that can be pushed and whose states can be spoilt, judged on the plant at every step."""

from functools import cache
from pathlib import Path

import numpy as np

from helpers.arms.designed_arms import example
from helpers.arms.geared_arms import ARMS, geared_design
from helpers.touch_trials import servo_settings
from proxycbf_ros import Controller, Trajectory
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.default_conditions import default_conditions
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios.scenario import Scenario

INTERFACES = "effort", "velocity", "position"
HOME = {
    "small": (0.0, 0.6, 1.2),
    "panda": (0.0, -0.3, 0.0, -2.0, 0.0, 1.7, 0.785),
    "ur10": (0.0, -1.3, 1.6, -1.87, -1.57, 0.0),
}
NO_FORCE = np.zeros(3)
SMALL_URDF = Path(__file__).parents[1] / "data" / "three_links.urdf"


@cache
def init_settings(arm, interface="effort"):
    """What init writes, with a floor at the base."""
    if arm == "small":
        rate = (2000.0,) if interface == "effort" else None
        request = Request(
            250.0 if rate else 100.0,
            (0.3, 0.15, 0.06),
            torque_rate=rate,
            floor=0.1,
            interface=interface,
        )
        return derive(SMALL_URDF, request).settings
    example(ARMS[arm].urdf)
    if interface == "effort":
        return geared_design(arm).settings
    return servo_settings(arm, interface, 250.0)


class Session:
    """`force` acts on the tip, and `clock` is added to the stamps. No watchdog helps."""

    def __init__(self, arm, interface="effort", changes=None, settings=None, **conditions):
        settings = (settings or init_settings(arm, interface)).replace(changes or {})
        self._description = read_urdf(settings["urdf"])
        drives = ARMS[arm].conditions() if arm in ARMS else {}
        conditions = drives | {"lost_samples": 0.0} | conditions
        self._conditions = default_conditions(settings, self._description, conditions)
        self.controller = Controller(settings, self._description)
        self.robot, self.clock, self.force = self.controller.robot, 0.0, NO_FORCE
        self.causes = set()
        self.checks, self.judged = [], True
        self.place(HOME[arm])
        self._adopt(settings)

    def place(self, q):
        """As when a simulator is reset: the arm rests there, and the stamps begin again."""
        scenario = Scenario("", np.array(q), np.inf, self._conditions)
        self.rig = Rig(self.controller.settings, self._description, scenario, record=False)
        self.commands, self._halted_until = [], 0
        self.q = self.rig.plant.position

    @property
    def speed(self):
        return np.abs(self.rig.plant.velocity).max()

    @property
    def tip(self):
        return self.robot.pose(self.q)[:3, 3].copy()

    @property
    def status(self):
        return self.controller.status

    def run(self, seconds, spoil=None, each=None):
        """`spoil` gives the state that the controller gets instead. `each` precedes every step."""
        rig, poses, gap = self.rig, [], self.controller.settings["faults.state_gap"]
        for _ in range(max(round(seconds / rig.period), 1)):
            if each:
                each()
            state = rig.state._replace(time=rig.state.time + self.clock)
            last = self.status.time
            command, status = self.controller.step(*(spoil(state) if spoil else state))
            self.causes.update(status.causes)
            if len(command):
                rig.command(command)
                self.commands.append(command)
            if self._servoed and (
                status.time == last or 1.5 * rig.period < status.time - last < gap
            ):
                # As for lost states: a position servo halts, and a velocity makes up for the time.
                self._halted_until = len(self.commands) + self._positional * round(0.1 / rig.period)
            if self.force is not NO_FORCE:
                rig.push = self.force.dot(self.robot.jacobian(self.q)[:3])
            rig.advance()
            self.q = rig.plant.position
            poses.append(self.q)
            for check in self.checks:
                check()
        if self.judged:
            self._check_barriers(np.array(poses))
        first = max(len(self.commands) - len(poses) - 2, 0)
        self._check_commands(np.array(self.commands[first:]), max(self._halted_until - first, 0))
        return self

    def press(self, force, rise=0.2):
        """Change the force on the tip evenly, in `rise` s."""
        forces = iter(np.linspace(self.force, force, max(round(rise / self.rig.period), 1) + 1)[1:])
        return self.run(rise, each=lambda: setattr(self, "force", next(forces)))

    def move(self, by, seconds):
        """A smooth trajectory from here."""
        joints, rest = self.controller.settings["joints"], np.zeros((1, len(self.q)))
        return self.controller.follow(Trajectory(joints, [seconds], [self.q + by], rest, rest))

    def drift(self, seconds, each=lambda: None):
        """The furthest that a joint gets from here in that time."""
        start, ways = self.q, []
        self.run(seconds, each=lambda: (each(), ways.append(np.abs(self.q - start).max())))
        return max(ways)

    def tune(self, changes):
        self.controller.tune(changes)
        self._adopt(self.controller.settings, raised_only=True)

    def _adopt(self, settings, raised_only=False):
        """A limit that is lowered in motion is reached by braking, so the old one is checked."""
        self._range = settings.per_joint("lower", -np.inf), settings.per_joint("upper", np.inf)
        self._floor = settings["barriers.floor.point_z"]
        names = ("velocity", "acceleration") if settings.servoed else ("torque", "torque_rate")
        limits = np.array([settings.per_joint(name) for name in names])
        limits[limits == 0.0] = np.inf
        self._limits = np.maximum(limits, self._limits) if raised_only else limits
        self._servoed = settings.servoed
        self._positional = settings["command_interface"] == "position"

    def _check_barriers(self, poses):
        lower, upper = self._range
        assert ((lower <= poses) & (poses <= upper)).all(), "past a joint limit"
        height = min(self.robot.pose(q)[2, 3] for q in poses) - self._floor
        assert height >= 0.0, f"{-1e3 * height:.1f} mm through the floor"

    def _check_commands(self, commands, halted):
        if not len(commands):
            return
        assert np.isfinite(commands).all()
        if self._positional:
            assert ((self._range[0] <= commands[2:]) & (commands[2:] <= self._range[1])).all()
            commands = np.diff(commands, axis=0) / self.rig.period
        changes = np.diff(commands[halted:], axis=0) / self.rig.period
        for name, values, limits in zip(
            ("size", "rate"), (commands, changes), self._limits, strict=True
        ):
            share = np.abs(values / limits).max(initial=0.0)
            # Rates go by the stamps, which may be a microsecond off.
            assert share <= (1.001 if name == "rate" else 1.0 + 1e-9), (
                f"the command's {name} is {share:.2f} of its limit"
            )
