import numpy as np
import pytest

from proxycbf_ros import ProxyCbfError
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.scene.markers import Markers, Sighting


def ball(x=0.0, count=1, **fields):
    return Sighting([Solid("ball", np.array([x, 0.0, 0.0]), 0.1)] * count, **fields)


def test_a_message_over_the_limit_changes_nothing():
    markers = Markers()
    markers.apply([(("a", 0), ball())], 1.0)
    with pytest.raises(ProxyCbfError, match="65 obstacles"):
        markers.apply([(("", None), None), (("b", 0), ball(count=65))], 1.0)
    assert list(markers.tracks) == [("a", 0)]


def test_a_lifetime_starts_with_the_clock():
    markers = Markers()
    markers.apply([(("a", 0), ball(lifetime=1.0))], None)
    assert [markers.expire(now) for now in (500.0, 500.9, 501.1)] == [False, False, True]
    assert markers.solids == []


def test_a_marker_keeps_its_place_until_its_transform_comes_and_late_answers_lose():
    markers, shift = Markers(), np.eye(4)
    shift[0, 3] = 2.0
    sightings = [ball(0.1 * k, frame="camera", stamp=1.0 + 0.1 * k) for k in range(3)]
    markers.apply([(("a", 0), sightings[0])], 1.0)
    track = markers.tracks["a", 0]
    track.place(sightings[0], shift, 1.0)
    for sighting in sightings[1:]:
        markers.apply([(("", None), None), (("a", 0), sighting)], sighting.stamp)
    assert markers.solids[0].center[0] == 2.0
    assert track.place(sightings[2], shift, 1.2)
    assert not track.place(sightings[1], shift, 1.1)
    assert (markers.solids[0].center[0], markers.solids[0].velocity[0]) == pytest.approx((2.2, 1.0))


def test_a_peers_markers_bring_back_nothing_that_was_deleted_or_moved_since():
    old, new = Markers(), Markers()
    old.apply([((name, 0), ball(1.0)) for name in "abc"], 1.0)
    new.apply([(("a", None), None), (("b", 0), ball(2.0))], 1.0)
    new.merge(old.export())
    assert {key[0]: t.placed[0].center[0] for key, t in new.tracks.items()} == {"b": 2.0, "c": 1.0}


def test_people_are_no_obstacles_and_each_of_their_trackers_is_heard_by_its_own_stamps():
    markers = Markers(people=["hands", "bodies"])
    markers.apply([(("hands", 0), ball(1.0, stamp=9.2)), (("cell", 0), ball(2.0))], 10.0)
    assert [[s.center[0] for s in k] for k in (markers.people, markers.solids)] == [[1.0], [2.0]]
    assert markers.heard == {"hands": 9.2, "bodies": -np.inf}
    markers.apply([(("bodies", None), None)], 10.1)  # which says that nobody is there
    assert markers.heard == {"hands": 9.2, "bodies": 10.1}


def test_only_their_own_tracker_clears_people():
    markers = Markers(people=["hands"])
    markers.apply([(("hands", 0), ball()), (("hands", 1), ball()), (("cell", 0), ball())], 1.0)
    markers.apply([(("", None), None)], 1.1)
    assert (len(markers.people), markers.solids, markers.heard) == (2, [], {"hands": 1.0})
    markers.apply([(("", None), None), (("hands", 1), ball())], 1.2)
    assert list(markers.tracks) == [("hands", 1)]
