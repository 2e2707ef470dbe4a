import numpy as np
import pytest
from hypothesis import given

from helpers.arms.sample_arms import generators
from proxycbf_ros.control import blf


def test_the_gain_is_the_papers_sum():
    expected = 0.1 + 6**2 / (6 * 0.2 + 0.01) + 5**2 / (5 * 0.2 + 0.01) + 7**2 / (7 * 0.2 + 0.01)
    assert blf.gain(0.1, (2.0, 5.0), 3.0, 0.2, 7.0, 0.01) == pytest.approx(expected)


def test_the_regressor_squares_the_largest_possible_speed():
    assert blf.regressor(np.array([3.0, -4.0]), 0.2) == pytest.approx(5.2**2)


def test_without_an_error_the_estimates_only_leak():
    assert blf.adaptation((2.0, 3.0), 9.0, 0.0, 0.3, 0.5) == pytest.approx((-1.0, -1.5))


def test_the_least_base_gain_is_lambda_over_l_squared():
    assert blf.least_base_gain(0.01, 0.05) == pytest.approx(12.0)


@given(generators)
def test_the_lyapunov_function_obeys_theorem_1_under_the_worst_load(generator):
    """V̇ ≤ (Λ − k1‖e‖²)/(L² − ‖e‖²) + γθ·θ̃·θ̂, for the heaviest arm that λ2 allows."""
    bound, epsilon, base, leak = 0.3, 0.01, 1.0, 0.7
    true, estimate = generator.uniform(0, 30, (2, 2))
    phi, acceleration, error = generator.uniform(0, [20, 100, bound])
    gain = blf.gain(base, estimate, phi, error, acceleration, epsilon)
    error_rate = -gain * error + true @ [phi, 1.0] + acceleration
    adaptation = blf.adaptation(estimate, phi, error, bound, leak)
    room = bound**2 - error**2
    rate = error * error_rate / room - (true - estimate) @ adaptation
    ceiling = (3 * epsilon - base * error**2) / room + leak * (true - estimate) @ estimate
    assert ceiling - 3 * epsilon / room <= rate <= ceiling
