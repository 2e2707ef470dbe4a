import numpy as np

from helpers.arms.sample_arms import TREE_URDF, tree_settings
from proxycbf_ros import Controller
from proxycbf_ros.report.summary import table_rows
from proxycbf_ros.runs.run_log import Recorder, RunLog
from proxycbf_ros.runs.units import Units
from proxycbf_ros.runs.verdict import figures


def test_each_barrier_has_its_own_unit():
    room = {"type": "box", "size_x": 9.0, "size_y": 9.0, "size_z": 9.0}
    units = Units(tree_settings(room=room, bowl={"type": "quadric", "xx": 1.0}), TREE_URDF)
    names = "waist.lower", "slide.upper", "room.x_min:side_link", "bowl"
    assert list(map(units.barrier, names)) == ["rad", "m", "m", "in its own unit"]


def test_the_summary_of_a_nodes_log_gives_a_slide_metres_and_newtons():
    settings, q = tree_settings(), np.array([0.0, 0.0, 0.0, 1.75, 0.0])
    controller, recorder = Controller(settings, TREE_URDF), Recorder(5, 2)
    recorder.record((0.0, q, 0 * q, None), *controller.step(0.0, q, 0 * q), 0.0)
    rows = dict(table_rows(figures(RunLog(settings, TREE_URDF, recorder.signals()))))
    assert rows["least barrier value"] == "0.2500 m"
    assert rows["peak torque"].endswith("1e+04 N·m, 1e+04 N, 1e+04 N·m")
