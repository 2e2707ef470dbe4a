"""joint_trajectory_controller's conventions, and the streams of MoveIt Servo."""

from collections import deque

import numpy as np
import pytest

from helpers.arms.sample_arms import drive, twolink_settings
from proxycbf_ros import Trajectory
from proxycbf_ros.control.paths.spline import Spline
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

JOINTS = ["joint1", "joint2"]
NOW = 100.0
STILL = [[0.0, 0.0]]


def reference(trajectory, position=(0.0, 0.0), continuous=(0, 0)):
    origin = np.array([position, *STILL, *STILL])
    return Spline(trajectory, JOINTS, np.array(continuous), NOW, origin)


def arm(settings=None, start=(1.0, 1.0)):
    settings = settings or catalog.demo_settings("joint", {})
    return Loop(settings, Scenario("hold", np.array(start), 6.0)).run(0.0)


def record(loop, seconds, each_step=lambda: None):
    """The true positions and velocities, the torques and the references."""
    rows, plant, controller = [], loop.rig.plant, loop.controller
    for _ in range(round(seconds / loop.rig.period)):
        each_step()
        loop.step()
        rows.append(
            np.array(
                [
                    plant.position,
                    plant.velocity,
                    controller.stepper.stages.law.torque,
                    controller.status.reference,
                ]
            )
        )
    assert not controller.status.fault
    return np.array(rows).swapaxes(0, 1)


@pytest.mark.parametrize(("fields", "degree"), [(1, 1), (2, 3), (3, 5)])
def test_the_fields_given_choose_lines_cubics_or_quintics(fields, degree):
    curve = np.polynomial.Polynomial([0.3, -1.0, 0.7, 0.4, -0.2, 0.05][: degree + 1])
    times = np.array([0.0, 0.7, 2.0])
    values = [np.outer(curve.deriv(k)(times), [1, -2]) for k in range(fields)]
    path = reference(Trajectory(JOINTS, times, *values))
    for time in (0.1, 1.9, 0.69, 0.71):
        expected = np.outer([curve.deriv(k)(time) for k in range(3)], [1, -2])
        assert path.sample(NOW + time) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("stamp", "time", "expected"),
    [
        (None, 0.5, 0.5),
        (None, 1.5, 2.0),
        (NOW + 3, 2.0, 0.5),
        (NOW + 3, 4.5, 2.0),
        (NOW - 1.5, 0, 2.0),
    ],
)
def test_a_stamp_shifts_the_points_and_the_first_is_approached_from_now(stamp, time, expected):
    path = reference(Trajectory(JOINTS, [1.0, 2.0], [[1.0, 0.0], [3.0, 0.0]], start=stamp))
    assert path.sample(NOW + time)[0, 0] == pytest.approx(expected)


def test_joints_come_in_any_order_and_the_last_point_is_held_at_rest():
    path = reference(Trajectory(JOINTS[::-1], [1.0], [[2.0, 1.0]], [[0.4, 0.3]]))
    assert path.sample(NOW + 1 - 1e-9)[:2] == pytest.approx(np.array([[1.0, 2.0], [0.3, 0.4]]))
    assert path.sample(NOW + 5).tolist() == [[1.0, 2.0], *STILL, *STILL]


def test_only_a_continuous_joint_takes_the_short_way_to_the_first_point():
    points = [[-3.0, -3.0], [4.0, 4.0]]
    path = reference(Trajectory(JOINTS, [1.0, 2.0], points), (3.0, 3.0), continuous=(1, 0))
    for time, point in zip((1, 2), points, strict=True):
        assert path.sample(NOW + time)[0] == pytest.approx(np.add(point, [2 * np.pi, 0]))


def test_a_continuous_joint_moves_through_pi():
    values = dict(catalog.demo_settings("joint", {})) | {"limits.joint1.continuous": True}
    del values["limits.joint1.lower"], values["limits.joint1.upper"]
    loop = arm(Settings(values), start=(3.0, 1.0))
    loop.controller.follow(Trajectory(JOINTS, [0.5], [[-3.0, 1.0]], STILL))
    assert record(loop, 1.0)[0, -1] == pytest.approx([2 * np.pi - 3.0, 1.0], abs=0.005)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"times": [], "positions": []}, "no points"),
        ({"times": [1.0, 1.0], "positions": STILL * 2}, "point 1 is not later"),
        ({"times": [-1.0]}, "negative"),
        ({"positions": [[0.0, np.nan]]}, "finite"),
        ({"velocities": [[0.0]]}, "one value for each"),
        ({"accelerations": STILL}, "needs velocities"),
        ({"joints": ["joint1", "jiont2"]}, "Did you mean 'joint2'"),
        ({"joints": ["joint1", "joint1"]}, "once"),
        ({"joints": ["joint1"], "positions": [[0.0]]}, "once"),
        ({"start": 0.01, "times": [0.5]}, "ago"),
    ],
)
def test_a_bad_trajectory_is_refused_and_the_motion_goes_on(changes, reason):
    loop = arm()
    loop.controller.follow(Trajectory(JOINTS, [0.2], [[1.1, 0.9]]))
    fields = {"joints": JOINTS, "times": [1.0], "positions": STILL} | changes
    with pytest.raises(ProxyCbfError, match=reason):
        loop.controller.follow(Trajectory(**fields))
    assert record(loop, 0.21)[3, -1] == pytest.approx([1.1, 0.9])


def test_a_replacement_in_mid_motion_bends_the_path_without_a_jump():
    loop = arm()
    loop.controller.follow(Trajectory(JOINTS, [1.0], [[0.2, 1.5]], STILL, STILL))
    before = record(loop, 0.5)
    loop.controller.follow(Trajectory(JOINTS, [1.0], [[1.2, 0.8]], STILL, STILL))
    position, _, _, wanted = np.concatenate([before, record(loop, 1.3)], axis=1)
    assert np.abs(np.diff(wanted, 2, axis=0)).max() / loop.rig.period**2 < 16.0
    assert np.abs(wanted - position).max() < 0.02
    assert position[-1] == pytest.approx([1.2, 0.8], abs=0.002)


def test_a_replacement_starts_at_the_arm_when_a_barrier_has_held_it_back():
    loop = arm()
    loop.controller.follow(Trajectory(JOINTS, [0.5], [[1.0, 9.0]]))
    blocked = record(loop, 1.2)[0, -1, 1]
    loop.controller.follow(Trajectory(JOINTS, [1.0], [[1.0, blocked - 1.0]]))
    assert record(loop, 0.5)[0, -1, 1] == pytest.approx(blocked - 0.5, abs=0.02)


class Servo:
    """Jogs at `velocity`. Its messages arrive up to 3 ms late."""

    def __init__(self, loop, velocity):
        self.loop, self.velocity = loop, np.array(velocity)
        self._due, self._mail = loop.rig.state.time, deque()
        self._random = np.random.default_rng(0)

    def __call__(self):
        now = self.loop.rig.state.time
        if now >= self._due - 1e-9:
            self._due += self.PERIOD
            message = self.compose(now, self.loop.rig.state.position)
            self._mail.append((now + self._random.uniform(0.0, 0.003), message))
        if self._mail and now >= self._mail[0][0]:
            self.loop.controller.follow(self._mail.popleft()[1])


class HumbleServo(Servo):
    """One point with a zero stamp, a period ahead of the measured position."""

    PERIOD = 0.034

    def compose(self, now, measured):
        point = measured + self.velocity * self.PERIOD
        return Trajectory(JOINTS, [self.PERIOD], [point], [self.velocity])


class JazzyServo(Servo):
    """A stamped window that reaches 0.1 s either way, and grows from its own last point."""

    PERIOD, LATENCY = 0.01, 0.1

    def __init__(self, loop, velocity):
        super().__init__(loop, velocity)
        now, rest, _, _ = loop.rig.state
        idle = np.arange(now - self.LATENCY, now + self.LATENCY - 1e-9, self.PERIOD)
        self._window = deque([(time, rest, np.zeros(2)) for time in idle], len(idle) + 1)

    def compose(self, now, measured):
        last = self._window[-1][1]
        self._window.append((now + self.LATENCY, last + self.velocity * self.PERIOD, self.velocity))
        times, positions, velocities = map(np.array, zip(*list(self._window)[:-1], strict=True))
        return Trajectory(JOINTS, times - times[0], positions, velocities, start=times[0])


@pytest.mark.parametrize("servo", [HumbleServo, JazzyServo])
def test_a_servo_stream_is_tracked_smoothly_and_its_end_stops_the_arm(servo):
    loop, speed = arm(), np.array([-0.4, 0.2])
    _, velocity, torque, _ = record(loop, 2.0, servo(loop, speed))
    assert np.abs(velocity[700:] - speed).max() < 0.02
    assert np.abs(np.diff(torque[700:], axis=0)).max() < 0.2

    position, velocity, _, wanted = record(loop, 1.0)
    assert np.abs(position - wanted[-1]).max() < 0.05
    assert np.abs(position[-1] - wanted[-1]).max() < 0.001
    assert np.abs(velocity[-1]).max() < 0.005


@pytest.mark.parametrize("servo", [HumbleServo, JazzyServo])
def test_a_servo_stream_stops_at_a_limit(servo):
    loop = arm(start=(1.0, 1.7))
    position = record(loop, 1.5, servo(loop, [0.0, 1.0]))[0]
    assert 1.9 < position[-1, 1] <= position[:, 1].max() < 2.0


@pytest.mark.parametrize("distance", [0.02, 0.1, 0.5])
def test_stiff_gains_with_a_slow_rise_of_acceleration_do_not_swing_about_a_goal(distance):
    stiff = {"velocity_gain": 30.0, "position_gain": 225.0, "rise_time": 0.12}
    settings = twolink_settings().replace({"tracking": stiff})
    goal = Trajectory(settings["joints"], [0.0], [[1.0 - distance] * 2])
    q = drive(settings, [1.0, 1.0], 1.5, lambda controller, _: controller.follow(goal))[
        "plant_position"
    ]
    assert q.min() == pytest.approx(1.0 - distance, abs=1e-3)
