import numpy as np
import pytest
from numpy.testing import assert_allclose

from helpers.arms.small_arm import TRUTH
from helpers.calibration_trials import calibrate
from proxycbf_ros import ProxyCbfError, load_settings
from proxycbf_ros.calibration.measurement import measure
from proxycbf_ros.calibration.sources import read_recording
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")
KIND = "sensor_msgs/msg/JointState"


def write_bag(path, topics, stamped=True, **options):
    """`topics` maps a name to rows of time, names, position, velocity and effort."""
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    types = store.types
    with rosbag2.Writer(path, version=8, **options) as writer:
        for topic, rows in topics.items():
            connection = writer.add_connection(topic, KIND, typestore=store)
            for time, names, *fields in rows:
                nanoseconds = round(1e9 * time)
                stamp = types["builtin_interfaces/msg/Time"](*divmod(nanoseconds * stamped, 10**9))
                header = types["std_msgs/msg/Header"](stamp, "")
                message = types[KIND](header, list(names), *map(np.array, fields))
                writer.write(connection, nanoseconds, store.serialize_cdr(message, KIND))
    return path


def rows_of(recorded, effort=None, order=slice(None)):
    _, _, arm, recording = recorded
    fields = recording.position, recording.velocity, recording.effort if effort is None else effort
    names = arm.settings["joints"][order]
    return [
        (t, names, *(k[order] for k in row))
        for t, *row in zip(recording.time, *fields, strict=True)
    ]


def from_bag(recorded, path, scale=None):
    _, designer, arm, _ = recorded
    recording = read_recording(path, arm.settings["joints"])
    return measure(recording, arm.settings, designer.robot, scale)


@pytest.mark.slow
def test_a_bag_gives_rotors_and_friction_and_leaves_the_loop_as_it_was(recorded, tmp_path):
    rows = rows_of(recorded, order=slice(None, None, -1))
    gripper = [(time + 1e-4, ["finger"], [0.0], [0.0], [0.0]) for time, *_ in rows[::10]]
    topics = {"/slow_copy": rows[::8], "/arm/joint_states": sorted(rows + gripper)}
    file = tmp_path / "robot.yaml"
    file.write_text(recorded[0].read_text())
    status, answer = calibrate(file, "--from", write_bag(tmp_path / "bag", topics))
    tuned = load_settings(answer["file"])
    assert status == 0
    assert_allclose(tuned.per_joint("armature"), TRUTH["armature"], rtol=0.2)
    assert_allclose(tuned.per_joint("friction"), TRUTH["dry_friction"], rtol=0.1)
    assert (answer["measured"]["delay"], tuned["delay"]) == (None, 2.0)
    assert any("Not measured: delay" in note for note in answer["warnings"])


def test_currents_are_told_from_torques_and_scaled(recorded, tmp_path):
    constants = np.array([9.0, 10.0, 11.0])
    rows = rows_of(recorded, recorded[3].effort / constants)
    plugin = {"storage_plugin": rosbag2.StoragePlugin.MCAP}
    bag = write_bag(tmp_path / "bag", {"/joint_states": rows}, stamped=False, **plugin)
    assert from_bag(recorded, bag).efforts == "not torques"
    assert_allclose(
        from_bag(recorded, bag, constants).dry_friction, TRUTH["dry_friction"], rtol=0.1
    )


def test_torques_that_are_sensed_at_the_links_do_not_pass_for_an_arm_without_rotors(
    recorded, tmp_path
):
    _, designer, arm, _ = recorded
    truth = arm.loop.rig.signals()
    time, q, velocity = (truth[f"plant_{k}"] for k in ("time", "position", "velocity"))
    states = zip(q, velocity, np.gradient(velocity, time, axis=0), strict=True)
    sensed = [designer.robot.torque(*state) for state in states]
    names = [arm.settings["joints"]] * len(time)
    rows = list(zip(time, names, q, velocity, sensed, strict=True))
    found = from_bag(recorded, write_bag(tmp_path / "bag", {"/joint_states": rows}))
    assert np.isnan([found.armature, found.dry_friction]).all()
    assert "behind the gearboxes" in found.notes[0]


def test_a_run_log_gives_the_drives_with_or_without_its_efforts(recorded, tmp_path):
    file, designer, _, _ = recorded
    settings = load_settings(file)
    scenario = catalog.build("random", settings, "", TRUTH | {"duration": 15.0, "delay": 2})
    log = Loop(settings, scenario).run().log()
    for delay in (2, None):
        log.save(tmp_path / "run.npz")
        found = measure(
            read_recording(tmp_path / "run.npz", settings["joints"]), settings, designer.robot
        )
        assert_allclose(found.dry_friction, TRUTH["dry_friction"], rtol=0.15)
        assert found.delay == delay
        log.signals.pop("effort", None)  # as in the logs of earlier releases


def test_a_file_that_will_not_do_is_named_with_the_reason(recorded, tmp_path):
    joints = recorded[2].settings["joints"]
    (tmp_path / "notes.txt").write_text("no bag")
    other = write_bag(tmp_path / "other", {"/js": [(1.0, ["wheel"], [0.0], [], [])]})
    short = write_bag(tmp_path / "short", {"/js": rows_of(recorded)[:20]})
    reasons = {
        "gone": "does not exist",
        "notes.txt": "neither",
        other: "seen: wheel",
        short: "20 usable",
    }
    for name, reason in reasons.items():
        with pytest.raises(ProxyCbfError, match=reason):
            read_recording(tmp_path / name, joints)
