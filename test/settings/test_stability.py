import numpy as np
import pytest

from helpers.arms.sample_arms import twolink_settings
from proxycbf_ros import load_settings
from proxycbf_ros.paper import arm
from proxycbf_ros.settings import stability
from proxycbf_ros.sim.scenarios import catalog


def growth(gain, period, delay, filter_time=0.0):
    """The largest pole of e[k+1] = e[k] − period·gain·f[k−delay], with f a low-pass of e."""
    blend = period / (period + filter_time)
    polynomial = np.append(np.polymul([1, -1], [1, blend - 1]), np.zeros(delay))
    polynomial[-2] += period * gain * blend
    return np.abs(np.roots(polynomial)).max()


@pytest.mark.parametrize("delay", [0, 1, 2, 5, 20])
def test_the_critical_gain_is_where_the_delayed_loop_turns_unstable(delay):
    critical = stability.critical_gain(0.001, delay)
    assert growth(0.99 * critical, 0.001, delay) < 1.0 < growth(1.01 * critical, 0.001, delay)


@pytest.mark.parametrize("filter_time", [0.0, 0.001, 0.01])
@pytest.mark.parametrize("delay", [0, 2, 8])
def test_the_cap_is_stable_for_the_lightest_arm_at_the_highest_margin(delay, filter_time):
    values = {**twolink_settings(), "delay": delay, "gain.filter_time": filter_time}
    gain = stability.gain_cap({**values, "gain.margin": 0.9}) * stability.inertia_ratio(values)
    assert growth(gain, 1 / values["rate"], delay, filter_time) < 1.0


def test_a_measured_delay_or_period_only_ever_lowers_the_cap():
    settings = twolink_settings()
    cap = stability.gain_cap(settings)
    assert stability.gain_cap(settings, delay=0.5, period=1e-4) == cap
    assert stability.gain_cap(settings, delay=settings["delay"] + 3) < cap
    assert stability.gain_cap(settings, period=2 / settings["rate"]) < cap


def test_level_bound_uses_the_two_eigenvalue_bounds():
    bounds = {"model.level": "bound", "model.inertia_upper": 5.0, "model.inertia_lower": 0.5}
    values = {**twolink_settings(), **bounds}
    assert stability.constant_inertia(values).tolist() == [[5.0, 0.0], [0.0, 5.0]]
    assert stability.inertia_ratio(values) == 10.0


@pytest.mark.parametrize("scenario", catalog.TWOLINK)
def test_the_shipped_inertia_ratio_covers_the_elbows_range(scenario):
    settings = load_settings(catalog.parameter_file(scenario))
    elbows = np.linspace(
        settings.per_joint("lower", -np.pi)[1], settings.per_joint("upper", np.pi)[1], 101
    )
    inverses = np.linalg.inv([arm.inertia([0.0, elbow]) for elbow in elbows])
    largest = np.linalg.eigvals(inverses @ stability.constant_inertia(settings)).real.max()
    assert largest <= stability.inertia_ratio(settings)
