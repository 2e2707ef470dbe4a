import pytest

from helpers.arms.small_arm import TRUTH, small_file
from proxycbf_ros import load_settings
from proxycbf_ros.calibration.experiment import Experiment
from proxycbf_ros.calibration.redesign import Designer
from proxycbf_ros.calibration.rehearsal import SimulatedArm
from proxycbf_ros.robot.urdf import read_urdf


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """The small arm's file, its designer, the simulated arm, and its calibration's recording."""
    file = small_file(tmp_path_factory.mktemp("recorded"))
    settings = load_settings(file)
    designer = Designer(settings, read_urdf(settings["urdf"]))
    arm = SimulatedArm(settings, designer.robot.description, TRUTH | {"payload": 0.3})
    return file, designer, arm, Experiment(arm, designer.robot).run(lambda share: None)
