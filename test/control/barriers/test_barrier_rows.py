"""The QP's answer against Theorem 2's inequality, with h̄ differentiated numerically."""

import re

import numpy as np
import pytest

from helpers.arms.sample_arms import TREE_URDF, differences, tree_robot, tree_settings
from proxycbf_ros import Controller
from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid

BALL = Solid("ball", np.array([0.8, 0.3, 0.7]), 0.2, velocity=np.array([0.2, -0.1, 0.1]))
WORLDS = {
    "joint_limits": {},
    "plane": {"it": {"type": "plane", "normal_z": -1.0, "point_z": 1.2, "whole_arm": True}},
    "sphere": {"it": {"type": "keep_in_sphere", "radius": 1.7}},
    "quadric": {"it": {"type": "quadric", "zz": -1.0, "linear_x": 1.0, "constant": 1.0}},
    "moving_obstacle": {"it": {"type": "obstacles", "whole_arm": True}},
    "self_collision": {
        "it": {"type": "self_collision", "pairs": ["wrist_link side_link"], "margin": 0.5}
    },
}
STATES = 40


def state_near_the_edge(rows, generator):
    """A random safe q, and a μ within the speed limits that leaves almost no margin."""
    while True:
        q, direction = generator.uniform(-2, 2, 5), generator.uniform(-2.5, 2.5, 5)
        rows.at(0.0, q, np.zeros(5))
        at_rest = rows.margins
        rows.at(0.0, q, direction)
        if at_rest.min() > 0.0 > rows.margins.min():
            closing = np.maximum(at_rest - rows.margins, 1e-9)
            return q, direction * (at_rest / closing).min() * generator.uniform(0.98, 1.0)


def worst_margin_rates(rows, q, proxy, acceleration, uncertainty):
    """h̄, and its rate under the velocity error that is worst for each barrier."""

    def margins(x):
        rows.at(x[-1], x[:5], x[5:10])
        return rows.margins

    x = np.concatenate([q, proxy, [0.0]])
    slopes = differences(margins, x)
    rates = slopes @ np.concatenate([proxy, acceleration, [1.0]])
    return margins(x), rates - uncertainty * np.linalg.norm(slopes[:, :5], axis=1)


@pytest.mark.parametrize("world", WORLDS)
def test_the_qps_answer_keeps_the_margin_under_the_worst_velocity_error(world):
    settings, generator = tree_settings(**WORLDS[world]), np.random.default_rng(3)
    uncertainty = settings["velocity_error_bound"] + settings["velocity_uncertainty"]
    controller = Controller(settings, TREE_URDF)
    controller.set_obstacles([BALL])
    rows = BarrierRows(settings, SafeSet(settings, tree_robot()))
    rows.safe_set.set_obstacles([BALL])
    binding, under_test = 0, "it|ball" if WORLDS[world] else r".*\.(lower|upper)"
    for _ in range(STATES):
        q, proxy = state_near_the_edge(rows, generator)
        if np.abs(proxy).max() < 0.2:  # a start at rest eases the barriers in
            continue
        controller.stepper.start(0.0, q, proxy, np.zeros(5), generator.uniform(-10, 10, 5))
        controller.jog(3 * proxy)
        status = controller.step(0.0, q, proxy)[1]
        assert status.fault == ""
        if not status.feasible:
            continue
        margin, rate = worst_margin_rates(rows, q, proxy, status.proxy_acceleration, uncertainty)
        assert (rate + settings["cbf.rate"] * margin).min() >= -1e-4
        binding += any(re.match(under_test, name) for name in status.active)
    assert binding >= 3, "too few states put the barrier to the test"
