import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from helpers.arms.sample_arms import differences, generators
from proxycbf_ros.paper import arm
from proxycbf_ros.paper.cases import CASES

TASKS = [name for name in CASES if name != "joint"]


def random_state(generator):
    """A time, a q that is clear of singularities, and a μ."""
    q = generator.uniform([-2.4, 0.3], [2.4, 1.9])
    return generator.uniform(0, 10), q, generator.uniform(-3, 3, 2)


def on_circle(generator, radius):
    direction = generator.normal(size=2)
    return radius * direction / np.linalg.norm(direction)


def test_the_joint_constraint_is_theorem_2s():
    # h = 2.5 − q1 with λ = 16, γ = 10, β = 2 and D1 + L = 0.5, worked by hand.
    proxy = np.array([1.5, -1.0])
    rows = CASES["joint"].law.constraint(np.array([2.0, 0.0]), proxy, proxy)
    margin = -1.5 - 1 / 4 - 0.25 + 16 * 0.5
    assert rows.matrix[2].tolist() == [-1.0, 0.0]
    assert rows.margin[2] == pytest.approx(margin)
    assert rows.offset[2] == pytest.approx(-16 * 1.5 - 16 * 0.5 + 10 * margin)


@pytest.mark.parametrize("name", CASES)
def test_a_references_derivatives_are_those_of_its_path(name):
    law = CASES[name].law
    slopes = differences(lambda time: law.reference(time[0]), np.array([0.7]))[:2, :, 0]
    assert_allclose(law.reference(0.7)[1:], slopes, atol=1e-8)


@pytest.mark.parametrize("name", TASKS)
@settings(max_examples=15)
@given(generators)
def test_the_task_constraint_is_theorem_3s_with_p_and_q_told_apart(name, generator):
    law, (_, q, proxy) = CASES[name].law, random_state(generator)
    given, measured = law.parameters, proxy + on_circle(generator, 0.04)
    tip, jacobian, _ = arm.kinematics(q)

    def margin(p, at):
        h, normal = (part[0, 0] for part in law.shape.evaluate(p[None], 0.0))
        gradient = normal @ arm.kinematics(at)[1]
        young = gradient @ gradient / (2 * given.beta) + given.beta * given.uncertainty**2 / 2
        return gradient @ proxy - young + given.slope * h

    by_tip = differences(lambda p: margin(p, q), tip) @ jacobian
    by_q = differences(lambda at: margin(tip, at), q)
    expected = (
        by_tip @ proxy
        + by_q @ measured
        - np.linalg.norm(by_tip) * given.uncertainty
        - np.linalg.norm(by_q) * given.velocity_uncertainty
        + given.rate * margin(tip, q)
    )
    assert law.constraint(q, proxy, measured).offset[0] == pytest.approx(expected, abs=1e-3)


@settings(max_examples=15)
@given(generators)
def test_the_virtual_velocitys_derivatives_match_finite_differences(generator):
    law, (time, q, _) = CASES["task2"].law, random_state(generator)
    _, by_q, by_time = law.virtual_velocity(time, q)
    expected = differences(lambda x: law.virtual_velocity(x[2], x[:2])[0], np.append(q, time))
    assert_allclose(np.column_stack([by_q, by_time]), expected, rtol=1e-6, atol=1e-5)


@given(generators)
def test_the_nominal_task_law_obeys_proposition_1s_lyapunov_inequality(generator):
    law, gain, (time, q, offset) = CASES["task2"].law, 20.0, random_state(generator)
    proxy = law.virtual_velocity(time, q)[0] + offset * generator.uniform() ** 4
    uncertainty = law.parameters.uncertainty

    def energy(x):
        tracking = law.output(x[:2]) - law.reference(x[4])[0]
        lag = x[2:4] - law.virtual_velocity(x[4], x[:2])[0]
        return (tracking @ tracking + lag @ lag) / 2

    x = np.concatenate([q, proxy, [time]])
    slopes = differences(energy, x)
    rate = slopes @ np.concatenate([proxy, law.nominal(time, q, proxy), [1.0]])
    worst = rate + uncertainty * np.linalg.norm(slopes[:2])
    assert worst <= -2 * gain * energy(x) + uncertainty**2


@pytest.mark.parametrize("name", CASES)
def test_the_qps_answer_keeps_the_margin_under_the_worst_sensor_error(name):
    law, generator, binding = CASES[name].law, np.random.default_rng(1), 0
    given = law.parameters
    for _ in range(60):
        time, q, proxy = random_state(generator)
        error = on_circle(generator, 0.999 * given.error_bound)
        command = law.command(time, q, proxy, error, np.ones(2))
        x = np.concatenate([q, proxy])
        slopes = differences(lambda at: law.constraint(at[:2], at[2:], at[2:]).margin, x)
        rate = slopes @ np.concatenate([proxy + error, command.acceleration])
        rate -= given.velocity_uncertainty * np.linalg.norm(slopes[:, :2], axis=1)
        assert command.feasible
        assert (rate + given.rate * law.constraint(q, proxy, proxy).margin).min() >= -1e-2
        binding += not np.allclose(command.acceleration, law.nominal(time, q, proxy))
    assert binding >= 5
