"""The geared plant against physics, and against what is known of real arms."""

from pathlib import Path

import numpy as np
import pytest

from helpers.arms.designed_arms import example
from helpers.arms.geared_arms import ARMS, geared_design
from proxycbf_ros import ProxyCbfError, Settings, load_settings
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.rig import Rig
from proxycbf_ros.sim.scenarios import catalog
from proxycbf_ros.sim.scenarios.scenario import Scenario

LINK, ROTOR, STIFFNESS = 0.5, 0.2, 4000.0
TURNTABLE = f"""<robot name="turntable"><link name="base"/><link name="disc"><inertial>
<mass value="1"/><inertia ixx="0.3" iyy="0.3" izz="{LINK}" ixy="0" ixz="0" iyz="0"/></inertial>
</link><joint name="j" type="continuous"><parent link="base"/><child link="disc"/>
<axis xyz="0 0 1"/></joint></robot>"""
LIMITS = {
    "velocity": 5,
    "acceleration": 10,
    "torque": 50,
    "armature": ROTOR,
    "stiffness": STIFFNESS,
}
SETTINGS = Settings({"joints": ["j"], "limits.j": {"continuous": True, **LIMITS}})


def turntable(**options):
    conditions = Conditions(delay=0, geared=True).updated(options)
    return Rig(SETTINGS, TURNTABLE, Scenario("", np.zeros(1), 1.0, conditions))


def push(rig, torque, steps):
    states = []
    for _ in range(steps):
        rig.command(np.array([torque]))
        rig.advance()
        states.append((rig.state.position[0], rig.state.velocity[0]))
    return np.array(states).T


@pytest.mark.parametrize("link_velocity", [False, True])
def test_rotor_and_link_ring_against_each_other_as_two_masses_on_a_spring(link_velocity):
    _, velocity = push(turntable(damping_ratio=0.05, link_velocity=link_velocity), 1.0, 200)
    time, reduced = np.arange(1, 201) / 1000, ROTOR * LINK / (ROTOR + LINK)
    decay = 0.05 * np.sqrt(STIFFNESS * ROTOR) / reduced
    frequency = np.sqrt(STIFFNESS / reduced - decay**2)
    twisting = np.exp(-decay * time) * np.sin(frequency * time) / (ROTOR * frequency)
    share = (-ROTOR if link_velocity else LINK) / (ROTOR + LINK)
    assert velocity == pytest.approx(time / (ROTOR + LINK) + share * twisting, abs=0.002)


def test_the_rotor_sticks_below_its_friction_and_then_slides_against_both_kinds():
    friction = {"dry_friction": 2.0, "viscous_friction": "7"}
    assert np.abs(push(turntable(**friction), 1.9, 500)[0]).max() < 1e-4
    assert push(turntable(**friction), 9.0, 1000)[1][-1] == pytest.approx(1.0, rel=0.01)


def test_the_torque_lags():
    _, velocity = push(turntable(geared=False, torque_lag=0.01), 1.0, 200)
    assert velocity[-1] == pytest.approx((0.2 - 0.01) / (ROTOR + LINK), rel=1e-3)


def test_positions_come_in_steps_but_the_true_ones_do_not():
    rig = turntable(resolution=0.001)
    position, _ = push(rig, 1.0, 300)
    assert position == pytest.approx(np.round(position, 3), abs=1e-12)
    assert 0.0004 < np.abs(rig.signals()["plant_position"][1:, 0] - position[:-1]).max() <= 0.0005


def test_the_noise_has_its_deviation_and_colour_and_some_samples_are_lost():
    rig, lost, noise = turntable(velocity_noise=0.008, noise_frequency=32, lost_samples=0.02), 0, []
    for _ in range(10_000):
        rig.advance()
        lost += rig.stalled
        noise.append(rig.state.velocity[0])
    power, hertz = np.abs(np.fft.rfft(noise)) ** 2, np.fft.rfftfreq(len(noise), 0.001)
    assert np.std(noise) == pytest.approx(0.008, rel=0.08)
    assert power[(hertz > 20) & (hertz < 52)].sum() / power.sum() == pytest.approx(0.5, abs=0.07)
    assert 150 < lost < 250


def test_a_list_of_the_wrong_length_is_refused():
    with pytest.raises(ProxyCbfError, match="one for each of 1 joints"):
        turntable(stiffness=[1.0, 2.0])


@pytest.mark.parametrize("link_velocity", [False, True])
@pytest.mark.parametrize("name", ARMS)
@pytest.mark.slow_but("panda-True", "ur10-False")
def test_the_makers_example_gains_are_stable_on_the_default_drives(name, link_velocity):
    """Without dry friction, which could hide an instability. UR's example runs in the arm."""
    arm, example_delay = ARMS[name], 0 if name == "ur10" else 1
    description, settings = read_urdf(example(arm.urdf)), geared_design(name).settings
    quiet = {"dry_friction": 0, "velocity_noise": 0, "resolution": 0, "lost_samples": 0}
    options = arm.conditions(delay=example_delay, link_velocity=link_velocity, **quiet)
    scenario = catalog.build("hold", settings, description, options)
    rig, robot = Rig(settings, description, scenario), Robot(description, settings["joints"])
    stiffness, damping = np.array(arm.makers_gains)
    for _ in range(round(3.0 / rig.period)):
        _, q, velocity, _ = rig.state
        rig.command(stiffness * (scenario.start + 0.01 - q) - damping * velocity + robot.gravity(q))
        rig.advance()
    signals = rig.signals()
    assert np.abs(signals["plant_velocity"][-100:]).max() < 1e-3
    assert signals["plant_position"][-1] == pytest.approx(scenario.start + 0.01, abs=1e-3)


def test_a_released_file_keeps_its_rigid_plant():
    settings = load_settings(Path(__file__).parents[1] / "released" / "parameters_1.yaml")
    expected = Conditions(delay=2, velocity_noise=0.005, armature_error=-0.2)
    assert catalog.build("barriers", settings, "", {}).conditions == expected
    assert catalog.build("hold", settings, "", {}).conditions == Conditions()
