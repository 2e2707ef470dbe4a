import numpy as np
import pytest

from helpers.arms.sample_arms import PANDA_HOME, drive, panda_settings
from proxycbf_ros import ProxyCbfError, Trajectory

SETTINGS = panda_settings()
STAY = Trajectory(SETTINGS["joints"], [0.5], [PANDA_HOME])
LIMITS = SETTINGS.per_joint("torque")


def test_a_probe_keeps_the_torque_rate_limit_and_ends_with_any_other_command():
    rate = {joint: {"torque_rate": 50.0} for joint in SETTINGS["joints"]}

    def command(controller, time):
        if not time:
            controller.probe(STAY, np.outer([0.01, -0.01], LIMITS), 0.002)
        else:
            controller.stop()

    torque = drive(SETTINGS.replace({"limits": rate}), PANDA_HOME, 0.4, command, 0.2)[
        "plant_torque"
    ]
    changes = np.abs(np.diff(torque, axis=0))
    assert changes.max() == pytest.approx(0.1)
    assert np.median(changes[60:140]) > 0.09 > 10 * np.median(changes[175:])


@pytest.mark.parametrize(
    "torques", [[0.06 * LIMITS], [np.nan * LIMITS], [LIMITS[:3] / 100], np.zeros((0, 7))]
)
def test_a_probe_that_is_strong_or_malformed_is_refused_and_changes_nothing(torques):
    def command(controller, time):
        with pytest.raises(ProxyCbfError, match="A probe needs"):
            controller.probe(STAY, np.array(torques), 0.002)
        assert controller.step(controller.time, PANDA_HOME, np.zeros(7))[1].mode == "holding"

    drive(SETTINGS, PANDA_HOME, 0.01, command)
