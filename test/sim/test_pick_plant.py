"""The plant with contacts, moved by its servos and no controller."""

from dataclasses import replace

import numpy as np
import pytest

from helpers.arms.designed_arms import example
from proxycbf_ros import Settings
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.robot.urdf import read_urdf
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.picking import plant as picking
from proxycbf_ros.sim.picking.cell import BIN_HEIGHT, BIN_WIDTH, CUBE, WALL, Cell
from proxycbf_ros.sim.scenarios import catalog

URDF = str(example(catalog.PANDA))
JOINTS = [f"panda_joint{k}" for k in range(1, 8)]
LIMITS = {"lower": -3.0, "upper": 3.7, "velocity": 2.0, "acceleration": 10.0, "torque": 87.0}
SETTINGS = Settings(
    {"joints": JOINTS, "urdf": URDF, "command_interface": "position"}
    | {"limits": dict.fromkeys(JOINTS, LIMITS)}
)
ROBOT = Robot(read_urdf(URDF), JOINTS, "panda_hand_tcp")
CELL = Cell(cube=(0.5, 0.0, 0.0), bin=(0.3, 0.45, 0.0), mass=1.0)
FINGERTIP = 0.0095  # m past the tip frame, by the URDF
FAR = {"table": 1.0, "bin": 1.0}


def hand_down_at(*tip):
    bearing = np.arctan2(tip[1], tip[0])
    q = np.array([bearing, 0.3, 0.0, -2.2, 0.0, 2.5, np.pi / 4 + bearing])
    for _ in range(30):
        pose = ROBOT.pose(q)
        turn = np.cross(pose[:3, :3].T, np.diag([1.0, -1.0, -1.0])).sum(axis=0) / 2
        q = q + np.linalg.pinv(ROBOT.jacobian(q)) @ np.append(tip - pose[:3, 3], turn)
    return q


def make(q, cell=CELL):
    conditions = Conditions(armature=catalog.PANDA_ROTORS)
    return picking.PickPlant(SETTINGS, ROBOT.description, q, conditions, cell)


def move(plant, start, end, seconds):
    period = 1 / SETTINGS["rate"]
    for q in np.linspace(start, end, round(seconds / period)):
        plant.follow(q, (end - start) / seconds, np.zeros(7))


@pytest.mark.parametrize(("share", "held"), [(0.7, True), (1.2, False)])
def test_the_cube_is_held_as_far_as_friction_goes(share, held):
    heaviest = 2 * picking.FRICTION * picking.GRIP_FORCE / 9.81
    low, high = hand_down_at(0.5, 0.0, 0.02), hand_down_at(0.5, 0.0, 0.06)
    plant = make(low, replace(CELL, mass=share * heaviest))
    plant.grip(closed=True)
    move(plant, low, low, 0.7)
    assert plant.fingers == pytest.approx([CUBE / 2] * 2, abs=2e-4)
    move(plant, low, high, 0.6)
    assert plant.cube[2] == pytest.approx(CUBE / 2 + 0.04 * held, abs=0.002)
    plant.grip(closed=False)
    move(plant, high, high, 0.3)
    assert plant.cube[2] == pytest.approx(CUBE / 2, abs=0.001)


def test_it_measures_distances_and_names_what_touches():
    clear = make(hand_down_at(0.5, 0.0, FINGERTIP + 0.004))
    assert clear.touches() == []
    assert clear.distances(FAR)["table"] == pytest.approx(0.004, abs=1e-4)
    inside = make(hand_down_at(0.3, 0.45, FINGERTIP + WALL + 0.003))
    assert inside.touches() == []
    assert inside.distances(FAR)["bin"] == pytest.approx(0.003, abs=1e-4)

    sunk = make(hand_down_at(0.5, 0.0, FINGERTIP - 0.001))
    assert set(sunk.touches()) == {("table", "panda_leftfinger"), ("table", "panda_rightfinger")}
    on_rim = make(hand_down_at(0.3, 0.45 + BIN_WIDTH / 2, BIN_HEIGHT - 0.04))
    assert set(on_rim.touches()) == {("bin", "panda_hand")}
    assert on_rim.distances(FAR)["bin"] < 0.0


def test_a_cube_on_the_rim_or_beside_the_bin_is_not_in_it():
    cell = replace(CELL, bin=(0.3, 0.45, np.pi / 4))
    assert cell.is_in_bin(np.array([0.44, 0.45, WALL + CUBE / 2]))
    assert not cell.is_in_bin(np.array([0.41, 0.56, CUBE / 2]))
    assert not cell.is_in_bin(np.array([0.3, 0.45, BIN_HEIGHT]))
