"""The hand-decoded messages against rclpy's own serialisation."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, MultiArrayDimension

from proxycbf_ros import Trajectory
from proxycbf_ros.ros.messages import cdr
from proxycbf_ros.ros.messages.topics import to_stamp
from proxycbf_ros.ros.simulation.scenario_link import trajectory_message

words = st.text("abé_/", max_size=9)
numbers = st.lists(st.floats(-1e6, 1e6), max_size=8)
DECODER = cdr.JointStateDecoder()  # shared, so that its memory of the last names is tried too


@given(st.floats(0, 2e9), words, st.lists(words, max_size=5), numbers, numbers, numbers)
def test_joint_states_decode(stamp, frame, names, position, velocity, effort):
    message = JointState(name=names, position=position, velocity=velocity, effort=effort)
    message.header.stamp, message.header.frame_id = to_stamp(stamp), frame
    for _ in range(2):
        decoded = DECODER.decode(serialize_message(message))
        assert abs(decoded.stamp - stamp) < 1e-6
        assert decoded.names == tuple(names)
        assert [field.tolist() for field in decoded[2:]] == [position, velocity, effort]


@given(numbers, st.lists(words, max_size=2))
def test_arrays_encode_and_decode(values, labels):
    if values:
        encoded = cdr.encode_floats(np.array(values))
        assert deserialize_message(encoded, Float64MultiArray).data.tolist() == values
        assert deserialize_message(cdr.encode_float(values[0]), Float64).data == values[0]
    message = Float64MultiArray(data=values)
    message.layout.dim = [MultiArrayDimension(label=label) for label in labels]
    assert cdr.decode_floats(serialize_message(message)).tolist() == values


@given(st.lists(words, min_size=1, max_size=4), st.integers(1, 6), st.integers(1, 3), st.booleans())
def test_trajectories_decode(joints, points, order, stamped):
    fields = np.random.default_rng(points).normal(size=(order, points, len(joints)))
    sent = Trajectory(joints, 0.7 * np.arange(points), *fields, start=12.5 if stamped else None)
    decoded = cdr.decode_trajectory(serialize_message(trajectory_message(sent)))
    assert (decoded.joints, decoded.start) == (joints, sent.start)
    assert np.allclose(decoded.times, sent.times)
    assert np.array_equal(decoded.fields, fields)
