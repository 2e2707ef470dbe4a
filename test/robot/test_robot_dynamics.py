import numpy as np
import pinocchio
from hypothesis import given, settings
from numpy.testing import assert_allclose

from helpers.arms.sample_arms import (
    TREE_URDF,
    differences,
    generators,
    tree_robot,
    twolink_robot,
    twolink_settings,
)
from proxycbf_ros.paper import arm
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.sim.conditions import Conditions
from proxycbf_ros.sim.plant import Plant

TWOLINK, TREE = twolink_robot(), tree_robot()


@given(generators)
def test_the_urdf_has_the_papers_dynamics(generator):
    q, velocity = generator.uniform(-4, 4, (2, 2))
    assert_allclose(TWOLINK.inertia(q), arm.inertia(q), atol=1e-10)
    assert_allclose(TWOLINK.gravity(q), arm.gravity(q), atol=1e-10)
    expected = arm.coriolis(q, velocity) @ velocity + arm.gravity(q)
    assert_allclose(TWOLINK.bias(q, velocity), expected, atol=1e-10)


@given(generators)
def test_the_urdf_has_the_papers_kinematics_in_x_and_z(generator):
    q = generator.uniform(-4, 4, 2)
    tip, jacobian, bending = arm.kinematics(q)
    assert_allclose(TWOLINK.pose(q)[[0, 2], 3], tip, atol=1e-12)
    assert_allclose(TWOLINK.jacobian(q)[[0, 2]], jacobian, atol=1e-12)
    assert_allclose(bending, differences(lambda at: arm.kinematics(at)[1], q), atol=1e-8)


@settings(max_examples=8)
@given(generators)
def test_the_mujoco_plant_has_the_papers_dynamics(generator):
    start, torque = generator.uniform(-3, 3, 2), generator.uniform(-10, 10, 2)
    plant = Plant(
        twolink_settings().replace({"rate": 10000.0}), TWOLINK.description, start, Conditions()
    )
    assert_allclose(
        plant.holding_torque, arm.gravity(start), atol=1e-4
    )  # its massless tip gets 1 mg
    for _ in range(2000):  # gather speed, so that C counts
        plant.advance(torque, np.zeros(2))
    q, velocity = plant.position, plant.velocity
    plant.advance(torque, np.zeros(2))
    expected = arm.acceleration(q, velocity, torque)
    assert_allclose((plant.velocity - velocity) * 1e4, expected, rtol=5e-3, atol=0.02)


@given(generators)
def test_a_frames_jacobian_is_the_derivative_of_its_pose(generator):
    q = generator.uniform(-2, 2, 5)
    back = TREE.pose(q)[:3, :3].T

    def displacement(at):
        pose = TREE.pose(at)
        return np.concatenate([pose[:3, 3], pinocchio.log3(pose[:3, :3] @ back)])

    assert_allclose(TREE.jacobian(q), differences(displacement, q), atol=1e-7)


@given(generators)
def test_the_gravity_gradient_is_the_derivative_of_gravity(generator):
    q = generator.uniform(-2, 2, 5)
    assert_allclose(TREE.gravity_gradient(q), differences(TREE.gravity, q), atol=1e-6)


def test_a_mimic_joint_follows_its_leader():
    q = np.array([0.3, 0.9, -0.4, 0.1, 0.7])
    unlinked = Robot(TREE_URDF, (*TREE.joints, "echo"), "hand_link")
    assert_allclose(TREE.pose(q), unlinked.pose(np.append(q, -0.7 * 0.9 + 0.2)), atol=1e-12)
