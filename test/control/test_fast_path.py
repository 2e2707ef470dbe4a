"""The compiled fast path gives the plain one's answer."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pinocchio
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from helpers.arms.sample_arms import PANDA_HOME, panda_settings
from helpers.path_trials import drive, small_loop, small_plan
from helpers.stream_trials import ending_poses
from proxycbf_ros import Controller, ProxyCbfError, Settings, Trajectory
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.fast.selection import parts_for
from proxycbf_ros.control.paths.leeway import Passage
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.references.checks import rotation_from
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

kernel = pytest.importorskip("proxycbf_ros.control.fast._kernel", reason="it was not compiled")


def link(name, parent, kind, axis, origin, extra=""):
    return f"""
    <joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{name}_link"/>
      <origin xyz="{origin}" rpy="0.2 -0.3 0.4"/><axis xyz="{axis}"/>{extra}
      <limit lower="-3" upper="3" effort="1" velocity="1"/></joint>
    <link name="{name}_link"><inertial><origin xyz="0.1 0.02 0.05" rpy="0.3 0 0"/><mass value="2"/>
      <inertia ixx="0.03" iyy="0.02" izz="0.04" ixy="0.002" ixz="0" iyz="0.001"/>
    </inertial></link>"""


MIMIC = '<mimic joint="b" multiplier="-0.5" offset="0.1"/>'
# A tree with a slide, a skew axis, a mimic joint and a locked one, controlled out of order.
TREE = f"""<robot name="tree"><link name="base"/>
    {link("a", "base", "revolute", "0 0 1", "0 0 0.2")}
    {link("b", "a_link", "revolute", "0 0.6 0.8", "0.2 0 0.1")}
    {link("c", "b_link", "prismatic", "1 0 0", "0.2 0 0")}
    {link("m", "c_link", "revolute", "0 -1 0", "0.1 0 0", MIMIC)}
    {link("d", "m_link", "continuous", "1 0 0", "0.1 0.1 0")}
    {link("locked", "d_link", "revolute", "0 1 0", "0.1 0 0")}
    {link("e", "a_link", "revolute", "0 1 0", "-0.2 0.3 0.3")}</robot>"""
MOTION = {"velocity": 3, "acceleration": 8, "torque": 60, "torque_rate": 2000, "armature": 0.1}
BARRIERS = {
    "floor": {"type": "plane", "whole_arm": True, "normal_z": 1, "normal_x": 0.2},
    "cell": {"type": "box", "size_x": 1.6, "size_y": 1.6, "size_z": 2, "yaw": 0.3},
    "crate": {"type": "keep_out_box", "whole_arm": True, "center_x": 0.5, "yaw": 0.5}
    | {f"size_{axis}": 0.4 for axis in "xyz"},
    "ball": {"type": "keep_out_sphere", "center_y": 0.5, "center_z": 0.5, "radius": 0.2},
    "dome": {"type": "keep_in_sphere", "frame": "e_link", "radius": 0.8},
    "bowl": {"type": "quadric", "xx": -1, "yz": 0.5, "linear_z": 1, "constant": 0.3},
    "things": {"type": "obstacles", "whole_arm": True, "margin": 0.01},
    "itself": {"type": "self_collision", "pairs": ["e_link d_link", "base c_link"]},
    "singular": {"type": "singularity"},
}
TOOL = {
    "tool": {"max_speed": 0.9, "max_turn_rate": 1.5, "links": ["e_link"]},
    "zone_names": ["door", "desk"],
    "zones.door": {"type": "sphere", "center_x": 0.3, "radius": 0.3, "speed": 0.3},
    "zones.desk": {"type": "box", "center_z": 0.9, "yaw": 0.4, "speed": 0.4}
    | {f"size_{axis}": 0.4 for axis in "xyz"},
    "barrier_names": ["cup", "floor", "things"],
    "barriers.cup": {"type": "tilt", "axis_x": 1, "direction_x": 0.5, "direction_y": 1, "angle": 1},
    **{f"barriers.{name}": BARRIERS[name] for name in ("floor", "things")},
}
SETTINGS = Settings(
    {
        "joints": list("cabed"),
        "tip_frame": "locked_link",
        "limits": {joint: {"lower": -1, "upper": 1, **MOTION} for joint in "abce"},
        "limits.d": {"continuous": True, **MOTION},
        "gain.filter_time": 0.002,
        "body.links": ["base", "c_link", "d_link", "e_link"],
        "body.spheres": {
            k: [0, 0, 0, 0.05, 0.1, 0, 0.05, 0.04] for k in ("base", "c_link", "d_link", "e_link")
        },
        "barrier_names": list(BARRIERS),
        "barriers": BARRIERS,
    }
)
TILT = rotation_from([0.1, 0.2, 0.3, 1.0])
OBSTACLES = [
    Solid("bird", np.array([0.3, 0.3, 0.6]), 0.1, velocity=np.array([0.1, -0.4, 0.2])),
    Solid("lid", np.array([0, -0.4, 0.7]), 0.0, np.full(3, 0.15), TILT, np.full(3, 0.2), 0.0, 0.01),
]


def twins(make):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PROXYCBF_KERNEL", "0")
        plain = make()
        patch.delenv("PROXYCBF_KERNEL")
        return make(), plain


GEARED = {
    "gain": {"link_filter_time": 0.005, "adaptation": 50, "ceiling": 40},
    "limits.a": {"rotor_gain": 2, "error_scale": 0.5, "friction": 1, "viscous_friction": 2},
    "limits.b": {"envelope_deceleration": 2, "envelope_offset": 0.2, "speed_margin": 0.1},
    "limits.e": {"envelope_slope": 5, "rotor_gain": 1, "error_scale": 2},
}
CORNERS = np.random.default_rng(0).uniform(-0.1, 0.1, (3, 9, 3))
HULLS = {
    "body.replaced": ["d_link 0 0 0 0.05", "e_link 0 0 0 0.05", "e_link 0.1 0 0.05 0.04"],
    "body.hulls": [
        f"{name} 0 {x} {y} {z} 0.01"
        for name, corners in zip(("d_link", "locked_link", "e_link"), CORNERS, strict=True)
        for x, y, z in corners[: 3 if name == "e_link" else None]
    ],
}
MODELS = {
    "urdf": {},
    "geared": {"payload": 2.0, "predict": True},
    "hulls": {},
    "tool": {},
    "crowded": {},
    "compensated": {"gravity_compensated": True},
    "constant": {"gravity_compensated": True, "level": "constant", "inertia": [8, 3, 2, 0.3, 0.2]},
}


@pytest.fixture(scope="module", params=MODELS)
def controllers(request):
    settings = SETTINGS.replace({"model": MODELS[request.param]})
    if request.param == "geared":
        settings = settings.replace(GEARED)
    if request.param == "hulls":
        settings = settings.replace(HULLS)
    if request.param == "crowded":  # with more rows than a QP takes
        spheres = np.random.default_rng(0).uniform([-0.1] * 3 + [0.01], 0.1, (3, 30, 4))
        links = zip(("c_link", "d_link", "e_link"), spheres, strict=True)
        settings = settings.replace({f"body.spheres.{k}": v.ravel().tolist() for k, v in links})
        settings = settings.replace({"barriers.itself.pairs": ["base c_link"]})
    if request.param == "tool":
        settings = Settings({k: v for k, v in settings.items() if "barrier" not in k} | TOOL)
    fast, plain = twins(lambda: Controller(settings, TREE))
    assert (fast.compiled, plain.compiled) == (True, False)
    return fast, plain


@pytest.mark.slow_but("geared", "hulls", "constant", "tool", "crowded")
@given(seed=st.integers(0, 10**6))
@example(seed=1914)  # with hulls, the torque's limits leave a single value
def test_random_states_give_the_same_torques(controllers, seed):
    random = np.random.default_rng(seed)
    q, velocity, goal = random.uniform(-1.05, 1.05, (3, 5)) * [[0.3, 1, 1, 1, 1]]
    target, turn, effort = (
        random.uniform(-0.7, 0.7, 3),
        random.normal(size=4),
        random.normal(0, 15, 5),
    )
    place = random.uniform(1.0, 4.0) * np.array([0.6, 0.8, 0.0])
    people = [replace(solid, center=solid.center + place, stamp=-0.02) for solid in OBSTACLES]
    for controller in controllers:
        controller.stepper.supervisor.release()
        controller.reset()
        if controller.settings["zone_names"]:
            controller.set_people(people[: seed % 3], 0.0)
        controller.set_obstacles(OBSTACLES)
        controller.step(0.0, q, velocity, effort)
        if seed % 5 == 4:
            controller.filter(effort + 3 * goal)
        elif seed % 4 == 3:
            controller.twist([*target, *turn[:3]], "d_link")
        elif seed % 4:
            controller.reach(target, turn if seed % 4 == 1 else None)
        else:
            controller.follow(Trajectory(SETTINGS["joints"], [0.5], [goal], [goal]))
    for step in range(1, 15):
        state = step / 1000, q + velocity * step / 1000, velocity + random.normal(0, 0.02, 5)
        (torque, fast), (expected, plain) = (each.step(*state) for each in controllers)
        assert torque == pytest.approx(expected, abs=1e-4)
        assert fast.proxy_acceleration == pytest.approx(plain.proxy_acceleration, abs=1e-4)
        assert (fast.nearest_barrier, fast.feasible) == (plain.nearest_barrier, plain.feasible)
        assert (fast.min_barrier, fast.min_margin) == pytest.approx(
            (plain.min_barrier, plain.min_margin)
        )
        assert fast.fault == plain.fault == ""
        assert set(fast.active) == set(plain.active)


@pytest.mark.slow_but("geared", "hulls", "constant", "tool")
@given(seed=st.integers(0, 10**6))
def test_a_point_of_a_path_gets_the_same_pace_and_leeway(controllers, seed):
    random = np.random.default_rng(seed)
    q, tangent, bend = random.uniform(-0.6, 0.6, (3, 5)) * [[0.3, 1, 1, 1, 1]]
    tangent /= np.linalg.norm(tangent)
    speed, cap, sharpness = random.uniform(0.05, 3.0, 3)
    found, tops = [], []
    for controller in controllers:
        controller.stepper.supervisor.release()
        controller.set_obstacles(OBSTACLES)
        controller.step(0.0, q, 0.0 * q)
        stages = controller.stepper.stages
        assert stages.values(q, 0.3) == pytest.approx(controller.safe_set.values(q, 0.3), abs=1e-9)
        own, plain = stages.slopes(q, 0.3), controller.safe_set.slopes(q, 0.3)
        assert own.h == pytest.approx(plain.h, abs=1e-9)
        assert own.gradient == pytest.approx(plain.gradient, abs=1e-6)
        assert own.pairs.tolist() == plain.pairs.tolist()
        if stages.tool.on:
            tops.append(stages.top(q, speed * tangent, bool(seed % 2), 0.05))
        leeway = stages.leeway(Passage(q, tangent, 5.0 * bend, speed, cap, 4.0, 0.05))
        found.append((stages.pace(q, tangent, 5.0 * bend, sharpness, speed), leeway))
    (pace, leeway), (plain_pace, plain_leeway) = found
    assert pace == pytest.approx(plain_pace, rel=1e-5, abs=1e-5)
    assert tops[:1] == [(pytest.approx(top, rel=1e-4), name) for top, name in tops[1:]]
    assert leeway.name == plain_leeway.name
    assert leeway._replace(name=0) == pytest.approx(plain_leeway._replace(name=0), rel=1e-4)


@pytest.mark.parametrize("kind", ["plan", "poses"])
def test_runs_agree_that_keep_a_path_or_follow_a_stream(kind):
    def run():
        loop = small_loop(resolution=0, friction=0, geared=False)
        if kind == "plan":
            drive(loop, small_plan(end=(0.3, 1.5, 1.2)), longest=1.5)
        else:
            ending_poses(loop, rate=25.0)
        return loop.rig.signals()["plant_position"]

    fast, plain = twins(run)
    assert np.ptp(fast, axis=0).max() > 0.1
    assert np.abs(fast - plain).max() < 1e-4


@given(seed=st.integers(0, 10**6), count=st.integers(1, 40), weighted=st.booleans())
def test_the_kernel_s_solver_agrees_with_quadprog(seed, count, weighted):
    """Random planes that all pass near the tip, some of them repeated, which is the hard case."""
    random = np.random.default_rng(seed)
    q, velocity = random.uniform(-0.5, 0.5, 5), random.normal(0, 0.15, 5)
    tip = Robot(TREE, SETTINGS["joints"], "locked_link").pose(q)[:3, 3]
    normals = np.clip(random.normal(0, 0.3, (count, 3)) + random.uniform(-1, 1, 3), -1, 1)
    normals[count // 2 :: 3] = normals[0]
    planes = {
        f"p{k}": {"type": "plane"}
        | {f"normal_{axis}": value for axis, value in zip("xyz", normal, strict=True)}
        | {f"point_{a}": v for a, v in zip("xyz", tip - 0.02 * normal, strict=True)}
        for k, normal in enumerate(normals)
    }
    values = {k: v for k, v in SETTINGS.items() if not k.startswith("barrier")}
    values |= {f"limits.{joint}.torque_rate": 0 for joint in "abcde"}
    settings = Settings(values | {"barrier_names": list(planes), "barriers": planes})
    statuses = []
    for controller in twins(lambda: Controller(settings, TREE)):
        controller.step(0.0, q, velocity)
        if weighted:
            controller.reach(tip - normals[0])
        else:
            controller.jog(10 * velocity)
        statuses.append(controller.step(0.001, q, velocity)[1])
    fast, plain = statuses
    assert (fast.feasible, set(fast.active)) == (plain.feasible, set(plain.active))
    assert fast.proxy_acceleration == pytest.approx(plain.proxy_acceleration, abs=1e-5)


@pytest.mark.parametrize("name", ["joint", "task2", "panda"])
@pytest.mark.slow
def test_closed_loop_runs_agree(name):
    try:
        settings = catalog.demo_settings(name, {})
    except ProxyCbfError as error:
        pytest.skip(str(error))
    scenario = catalog.build(name, settings, read_urdf(settings["urdf"]), {"friction": 0})
    fast, plain = twins(lambda: Loop(settings, replace(scenario, duration=2.0)).run().rig.signals())
    assert np.abs(fast["plant_position"] - plain["plant_position"]).max() < 1e-6
    assert np.abs(fast["plant_torque"] - plain["plant_torque"]).max() < 1e-3


def test_runs_agree_in_which_the_kept_stop_takes_over():
    urdf = Path(__file__).parents[1] / "data" / "fast.urdf"
    settings = derive(urdf, Request(1000.0, (0.1,), floor=0.0)).settings
    options = {"seed": 1, "payload": 0.5, "duration": 1.5, "resolution": 0, "friction": 0}
    scenario = catalog.build("random", settings, "", options)
    fast, plain = twins(lambda: Loop(settings, scenario).run().rig.signals())
    assert np.abs(fast["plant_position"] - plain["plant_position"]).max() < 1e-6


@pytest.mark.parametrize("kind", ["twist", "saddle", "half_turn"])
def test_the_hard_cases_of_seven_joints_agree(kind):
    settings = panda_settings(flat={"type": "singularity", "orientation": True, "threshold": 0.06})
    ends = []
    for controller in twins(lambda: Controller(settings)):
        loop = Loop(settings, Scenario("", PANDA_HOME, 1.5))
        loop.controller = controller
        pose = loop.run(0.0).controller.robot.pose(PANDA_HOME)
        if kind == "twist":
            controller.tune({"tracking.command_timeout": 2.0})
            controller.twist([0.5, 0.1, 0.1, 0.1, 0.0, 0.2])
        elif kind == "saddle":
            controller.reach([0.1, 0.0, 0.4])
        else:
            turned = pinocchio.exp3(3.13 * np.array([0.6, 0.0, 0.8])) @ pose[:3, :3]
            controller.reach(pose[:3, 3], pinocchio.Quaternion(turned).coeffs())
        ends.append(loop.run().rig.plant.position)
        assert controller.status.fault == ""
    assert np.abs(ends[0] - PANDA_HOME).max() > 0.3
    assert ends[0] == pytest.approx(ends[1], abs=1e-4)


def test_the_kernel_refuses_arrays_that_do_not_fit():
    vector, proxy = np.zeros(2), Proxy(catalog.demo_settings("joint", {}))
    for wrong in (np.zeros(3), np.zeros(2, dtype=np.float32), np.zeros(4)[::2], None):
        with pytest.raises(ValueError, match=r"drift is no .* array"):
            kernel.Kernel(2).configure("proxy", proxy, drift_time=1, resolution=1, drift=wrong)
        with pytest.raises(ValueError, match=r"array"):
            configured_kernel().toward_point(vector, wrong, vector)


def test_the_kernel_refuses_to_run_on_fields_that_are_missing_or_unknown():
    proxy = Proxy(catalog.demo_settings("joint", {}))
    with pytest.raises(ValueError, match="not configured"):
        kernel.Kernel(2).advance(0.001, proxy.q, proxy.q, 0.0)
    with pytest.raises(AttributeError, match="drift_time"):
        kernel.Kernel(2).configure("proxy", proxy)
    with pytest.raises(ValueError, match="no field"):
        kernel.Kernel(2).configure("proxy", proxy, drift_time=1, resolution=1, typo=1)


def configured_kernel():
    settings = catalog.demo_settings("joint", {})
    parts = parts_for(settings, None)
    parts.stages.tune(settings, BarrierRows(settings, SafeSet(settings, None)))
    return parts.tracking(settings, 0.001).kernel
