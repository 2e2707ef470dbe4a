"""Random sequences of every public call, with pushes, bad states and clock jumps."""

import math
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from helpers.session import INTERFACES, Session
from proxycbf_ros import ProxyCbfError, Trajectory

# An arm that nothing drives stands still for the first time, in s, before the second is over.
SLOW_TIME, RESTING_TIME = 0.3, 3.0
# In rad. Until then, a joint that has stuck short of where it is held may still slip to there.
SLIP, RESTING_RANGE = 0.03, 0.01
HELD_RANGE = 0.08  # rad, from where a stiff arm says that it holds, with the way back from a push
# In N, built up over 0.2 s: what a hand does to such an arm.
PUSH = {"small": 10.0, "panda": 15.0, "ur10": 40.0}
SPOILS = {
    "position": lambda state: state._replace(position=state.position * math.nan),
    "velocity": lambda state: state._replace(velocity=state.velocity + math.inf),
    "effort": lambda state: state._replace(effort=np.full(len(state.position), math.nan)),
    "stamp": lambda state: state._replace(time=math.nan),
    "shape": lambda state: state._replace(position=state.position[1:]),
    "stamp back": lambda state: state._replace(time=state.time - 1e-6),
    "stamp ahead": lambda state: state._replace(time=state.time + 0.2),
}
# As factors on the file's value.
TUNED = (
    *(f"tracking.{name}" for name in ("position_gain", "velocity_gain", "rise_time")),
    *(f"cbf.{name}" for name in ("slope", "rate", "braking")),
    *("velocity_error_bound", "gain.load_bandwidth", "gain.margin", "guiding.damping"),
    *("limits.{}." + name for name in ("velocity", "acceleration", "friction", "upper")),
)

shares = st.lists(st.sampled_from([0.0, 0.02, -0.3, 0.3, -1.0, 1.0]), min_size=7, max_size=7).map(
    np.array
)
times = st.sampled_from([0.0, 0.03, 0.2, 0.7])


STEPS = 8


def sequences_on(arms, finished=None):
    """`finished` counts the sequences that pass, by arm and interface, and their `seconds`."""

    class Sequences(Operator):
        @initialize(
            name=st.sampled_from(arms),
            interface=st.sampled_from(("effort", *INTERFACES)),
            loaded=st.booleans(),
            efforts=st.booleans(),
        )
        def begin(self, name, interface, loaded, efforts):
            self.set_up(name, interface, loaded, efforts)
            self.kind = f"{name} {interface}"

        def teardown(self):
            if self.arm and not sys.exc_info()[0]:
                self.come_to_rest()
                if finished is not None:
                    finished[self.kind] += 1
                    finished["seconds"] += round(self.time)

    return Sequences


class Operator(RuleBasedStateMachine):
    """Keeps its own account of what it has asked for, and holds the plant to that."""

    arm = None

    def set_up(self, name, interface, loaded, efforts):
        self.arm = arm = Session(name, interface, payload=0.3 * loaded, report_effort=efforts)
        self.controller, self.settings = arm.controller, arm.controller.settings
        self.home, self.count, self.strength = arm.q, len(arm.q), PUSH[name]
        self.result, self.may_end = None, set()
        self.stopped = self.guided = self.pushed = self.cornered = False
        self.time, self.driven_at, self.provoked_at = 0.0, 0.0, -math.inf
        self.rest, self.held, self.fault, self.soft = None, None, "", False
        arm.checks += [self.check_result, self.check_stop, self.check_rest, self.check_fault]
        arm.run(0.05)

    def give(self, command, *arguments, may_end=("reached", "strayed", "blocked")):
        """A reference is refused, with the motion left as it is, exactly when there is a fault."""
        before, fault = self.result, self.arm.status.fault
        ended = before and before.name
        if fault:
            with pytest.raises(ProxyCbfError, match="Reset first"):
                command(*arguments)
            return
        result = command(*arguments)
        assert ended or before is None or before is result or before.name == "replaced"
        self.result, self.may_end, self.guided = result, set(may_end), not may_end
        if not self.guided:
            self.driven_at = self.time

    def stream(self, seconds, command, values):
        self.arm.run(seconds, each=lambda: self.give(command, values(), may_end=["timed_out"]))

    @rule(way=shares, duration=st.sampled_from([0.0, 0.5, 1.5]), wait=times)
    def follow(self, way, duration, wait):
        goal = self.arm.q + 3.0 * way[: self.count]
        self.give(self.controller.follow, Trajectory(self.settings["joints"], [duration], [goal]))
        self.arm.run(wait)

    @rule(way=shares, seconds=times, moving=st.booleans())
    def send_points(self, way, seconds, moving):
        start, began, velocity = self.arm.q, self.time, 2.0 * way[: self.count]
        for _ in range(round(seconds / 0.04) + 1):
            point, speeds = [start + (self.time - began) * velocity], [velocity] if moving else None
            trajectory = Trajectory(self.settings["joints"], [0.04], point, speeds)
            ends = "reached", "strayed", "blocked", "timed_out"
            self.give(self.controller.follow, trajectory, may_end=ends)
            self.arm.run(0.04)

    @rule(scale=st.sampled_from([0.0, 0.3, 1.0]), tuned=st.booleans(), wait=times)
    def scale_speed(self, scale, tuned, wait):
        if tuned:
            self.arm.tune({"tracking.speed_scale": scale})
        else:
            self.controller.scale_speed(scale)
        self.arm.run(wait)

    @rule(way=shares, turn=st.sampled_from([None, (1, 0, 0, 0), (1, 1, 0, 1)]), wait=times)
    def reach(self, way, turn, wait):
        try:
            self.give(self.controller.reach, self.arm.tip + 0.7 * way[:3], turn)
        except ProxyCbfError:
            assert "jump_refused" in self.controller.stepper.causes.names
        self.controller.place_others(self.arm.status.time, {})
        self.arm.run(wait)

    @rule(way=shares, seconds=times)
    def jog(self, way, seconds):
        self.stream(seconds, self.controller.jog, lambda: 3.0 * way[: self.count])

    @rule(way=shares, seconds=times)
    def twist(self, way, seconds):
        self.stream(seconds, self.controller.twist, lambda: way[:6])

    @precondition(lambda self: not self.settings.servoed)
    @rule(way=shares, seconds=times)
    def filter(self, way, seconds):
        extra = 0.3 * way[: self.count] * self.settings.per_joint("torque")
        self.stream(seconds, self.controller.filter, lambda: self.gravity() + extra)

    def gravity(self):
        return self.arm.robot.gravity(self.arm.q)

    @precondition(lambda self: not self.settings.servoed)
    @rule(wait=times)
    def guide(self, wait):
        self.give(self.controller.guide, may_end=())
        self.arm.run(wait)

    @precondition(lambda self: not self.settings.servoed)
    @rule()
    def tare(self):
        assert np.isfinite(self.controller.outside_force()).all()
        self.controller.tare()
        if self.soft:  # its spring then takes it back to its anchor
            self.driven_at = self.time
        self.provoke()

    @rule(wait=times)
    def stop(self, wait):
        self.may_end.add("held")
        self.controller.stop()
        assert self.result is None or self.result.name
        self.arm.run(wait)

    @rule(wait=times)
    def fail(self, wait):
        self.controller.fail("the operator stopped it")
        self.stopped = True
        self.arm.run(wait)

    @rule(wait=times)
    def reset(self, wait):
        self.controller.reset()
        self.stopped, self.fault = False, ""
        self.arm.run(wait)

    @rule(
        name=st.sampled_from(TUNED),
        joint=st.integers(0, 2),
        factor=st.sampled_from([0.1, 0.7, 1.5, 30.0]),
    )
    def tune(self, name, joint, factor):
        name = name.format(self.settings["joints"][joint])
        if name.endswith("upper") and factor > 1.0:  # the plant has no end stops to show that
            return
        with suppress(ProxyCbfError):
            self.arm.tune({name: factor * self.settings[name]})
        self.arm.run(0.0)

    @precondition(lambda self: not self.settings.servoed)
    @rule(limit=st.sampled_from([0.0, 0.6, 3.0]), stiffness=st.sampled_from([0.0, 400.0]))
    def set_touch(self, limit, stiffness):
        changes = {"contact.force_limit": limit * self.strength}
        self.arm.tune(changes | {"compliance.tip_stiffness": stiffness})
        self.soft = bool(stiffness)
        if self.arm.status.mode == "tracking":  # a stiffer arm gets nearer to its target
            self.driven_at = self.time

    @rule(way=shares, seconds=times, meanwhile=st.sampled_from(["", "jump", "fail", "reset"]))
    def push(self, way, seconds, meanwhile):
        self.pushed = True
        self.arm.press(self.strength * way[:3] / max(np.linalg.norm(way[:3]), 1.0))
        if meanwhile:
            getattr(self, meanwhile)(**{"by": -30.0} if meanwhile == "jump" else {"wait": 0.0})
        self.arm.run(seconds).press(np.zeros(3))
        self.pushed = False

    @rule(kind=st.sampled_from(sorted(SPOILS)), seconds=st.sampled_from([0.0, 0.02, 0.15]))
    def spoil(self, kind, seconds):
        self.provoked_at = self.time + seconds
        self.arm.run(seconds, SPOILS[kind]).run(0.0)

    @rule(by=st.sampled_from([-1e-3, -0.05, -30.0, 0.2, 30.0]))
    def jump(self, by):
        self.provoke()
        self.arm.clock += by
        self.arm.run(0.0)

    @rule(gap=st.sampled_from([0.003, 0.03, None]), wait=times)
    def move_floor(self, gap, wait):
        """Up to just under the tip, from where it may move the arm. Or back, which may not."""
        floor = self.settings["barriers.floor.point_z"]
        with suppress(ProxyCbfError):
            self.arm.tune(
                {"barriers.floor.point_z": float(self.arm.tip[2] - gap) if gap else floor}
            )
            if gap:
                self.driven_at, self.cornered = self.time, True
        self.arm.run(wait)

    @rule(wait=times)
    def reset_simulator(self, wait):
        now = self.controller.settings
        if all(now[k] == self.settings[k] for k in now if k.endswith((".upper", ".point_z"))):
            self.arm.clock -= 100.0
            self.arm.place(self.home)
            self.driven_at = self.provoked_at = self.time
            self.rest = self.held = None
            self.arm.run(wait)

    @rule()
    def wait(self):
        self.arm.run(2.0)

    def come_to_rest(self):
        if self.result and not self.guided:
            self.stop(0.0)
        while self.rest is None:
            self.arm.run(0.1)
        self.arm.run(0.4)

    def provoke(self):
        self.provoked_at = self.time

    def check_result(self):
        """No reference is dropped without a cause."""
        self.time += self.arm.rig.period
        result, status = self.result, self.arm.status
        if result is None:
            return
        if not result.name:
            assert not status.fault
            assert self.guided or status.mode in ("tracking", "filtering")
            self.driven_at = self.driven_at if self.guided else self.time
            return
        explained = {"faulted": bool(status.fault), "interrupted": "time_rewound" in status.causes}
        assert result.reason
        assert explained.get(result.name, result.name in self.may_end), (result, status.causes)
        self.result = None

    def check_stop(self):
        """A stop stands until a reset."""
        status = self.arm.status
        assert ("stop_requested" in status.causes) == self.stopped
        assert not self.stopped or (status.fault and status.mode in ("braking", "holding"))

    def check_rest(self):
        """The arm comes to rest, and stays. No stop, reset, clock or change restarts the wait."""
        arm = self.arm
        if self.pushed:
            self.driven_at = self.provoked_at = self.time
        if arm.status.mode == "braking" and "force_limit" in arm.status.causes:  # it backs off
            self.driven_at = self.time
        if self.held is not None and not (self.soft or self.cornered):
            assert np.abs(arm.q - self.held).max() < HELD_RANGE, f"left for {arm.status.causes}"
        elif arm.status.mode == "holding":
            self.held = arm.q
        if self.time - self.driven_at < 2.0 * arm.rig.period:
            self.rest, self.held, self.slow_from = None, None, (self.time, arm.q)
        elif self.rest is not None:
            late = self.time - self.driven_at - RESTING_TIME
            self.rest = arm.q if 0.0 <= late < 1.5 * arm.rig.period else self.rest
            moved = np.abs(arm.q - self.rest).max()
            assert moved < (SLIP if late < 0.0 else RESTING_RANGE), f"moved for {arm.status.causes}"
        elif np.abs(arm.q - self.slow_from[1]).max() > 0.2 * RESTING_RANGE:
            assert self.time - self.driven_at < RESTING_TIME, f"no rest for {arm.status.causes}"
            self.slow_from = self.time, arm.q
        elif self.time - self.slow_from[0] > SLOW_TIME:
            self.held = None if self.cornered else self.held
            self.rest, self.cornered = arm.q, False

    def check_fault(self):
        """Nothing but what was done to it stops the arm."""
        status = self.arm.status
        if status.fault and not self.fault and status.causes[0] != "stop_requested":
            provoked = self.time - self.provoked_at < 0.5 or status.causes[0] == "force_limit"
            assert provoked, status.fault
        self.fault = status.fault
