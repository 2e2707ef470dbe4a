import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from helpers.arms.sample_arms import differences, generators
from proxycbf_ros.control import cbf

UNCERTAINTY, SLOPE, BETA, RECOVERY = 0.4, 30.0, 2.0, 0.5
BRAKING, FLOOR = np.array([8.0, 3.0, 5.0]), np.array([1.5])
ERRORS = cbf.Uncertainty(UNCERTAINTY, np.array([0.1, 0.3, 0.02]))


def paper(h, gradient):
    """The allowance φ, then ∂φ/∂h and ∂φ/∂∇h."""
    allowance = cbf.paper_allowance(h, gradient, UNCERTAINTY, SLOPE, BETA)
    return allowance, *cbf.paper_allowance_slopes(gradient, SLOPE, BETA)


def braking(h, gradient):
    a = cbf.deceleration(h, gradient, BRAKING, FLOOR)
    shared = h, gradient, a, ERRORS, SLOPE, RECOVERY
    return cbf.braking_allowance(*shared), *cbf.braking_allowance_slopes(*shared, BRAKING, FLOOR)


both_allowances = pytest.mark.parametrize("allowance", [paper, braking])


@both_allowances
@pytest.mark.parametrize("h", [2.0, 0.003, -0.001, -1.0])
@given(generators)
def test_an_allowances_slopes_match_finite_differences(allowance, h, generator):
    x = np.append(h, generator.normal(size=3))
    _, by_barrier, by_gradient = allowance(x[:1], x[None, 1:])
    expected = differences(lambda at: allowance(at[:1], at[None, 1:])[0][0], x)
    assert_allclose(np.append(by_barrier, by_gradient), expected, rtol=1e-6, atol=1e-6)


@both_allowances
@given(generators)
def test_the_margins_gradient_in_q_and_time_matches_finite_differences(allowance, generator):
    hessian = generator.normal(size=(4, 4))
    hessian += hessian.T
    linear, x = generator.normal(size=(2, 4))
    velocity = np.append(generator.normal(size=3), 1.0)

    def margin_and_gradient(at):
        h, gradient = np.array([at @ hessian @ at / 2 + linear @ at]), (hessian @ at + linear)[None]
        value, *partials = allowance(h, gradient[:, :3])
        slopes = cbf.margin_gradient(gradient, hessian[None], velocity, *partials)
        return cbf.margin(gradient, velocity, value), slopes

    expected = differences(lambda at: margin_and_gradient(at)[0], x)
    assert_allclose(margin_and_gradient(x)[1], expected, rtol=1e-6, atol=1e-6)


@both_allowances
@given(generators)
def test_a_zero_margin_bounds_the_approach_speed_under_the_worst_error(allowance, generator):
    h, gradient = generator.uniform(0, 1, 1) ** 4, generator.normal(size=(1, 3))
    proxy_rate = -allowance(h, gradient)[0]
    assert proxy_rate - UNCERTAINTY * np.linalg.norm(gradient) >= -SLOPE * h - 1e-9


@given(generators)
def test_the_braking_allowance_does_not_depend_on_the_barriers_unit(generator):
    h, gradient = generator.uniform(-0.1, 1, 1), generator.normal(size=(1, 3))
    assert_allclose(braking(1000 * h, 1000 * gradient)[0], 1000 * braking(h, gradient)[0], 1e-7)


@given(generators)
def test_following_the_braking_curve_takes_less_than_its_deceleration(generator):
    h, a = generator.uniform(1e-4, 3, 1), generator.uniform(0.5, 20, 1)
    speed = cbf.braking_speed(h, a, SLOPE)
    needed = speed * differences(lambda at: cbf.braking_speed(at, a, SLOPE), h)[0]
    assert 0 < needed < a


@given(generators)
def test_the_worst_drift_is_the_least_over_all_errors_in_the_joints(generator):
    slopes, velocity = generator.normal(size=(1, 3)), np.append(generator.normal(size=2), 1.0)
    angles = np.linspace(0, 2 * np.pi, 2000)
    circle = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    least = ((velocity + UNCERTAINTY * circle) @ slopes[0]).min()
    least += (circle * [0.1, 0.3, 0.0] @ slopes[0]).min()
    errors = cbf.Uncertainty(UNCERTAINTY, np.array([0.1, 0.3]))
    assert cbf.worst_drift(slopes, velocity, errors, 2)[0] == pytest.approx(least, abs=1e-5)
