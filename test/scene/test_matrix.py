"""The allowed-collision matrix, against a direct statement of MoveIt's rules."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from helpers.arms.sample_arms import twolink_robot
from proxycbf_ros import ProxyCbfError
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.scene.matrix import Matrix
from proxycbf_ros.scene.planned import Body, PlannedScene

ROBOT = twolink_robot()
PARTS, OBJECTS = ["link1", "link2", "tip", "cup"], ["bin", "table", "wall"]
NAMES = sorted(PARTS + OBJECTS)
entries = st.dictionaries(st.sampled_from(list(combinations(NAMES, 2))), st.booleans())
defaults = st.dictionaries(st.sampled_from(NAMES), st.booleans())


def by_default(defaults, first, second):
    one, other = defaults.get(first), defaults.get(second)
    return False if one is False or other is False else bool(one or other)


def moveit_allows(entries, defaults, *pair):
    return entries.get(tuple(sorted(pair)), by_default(defaults, *pair))


def sent(entries, defaults, names):
    """The message's table, which has a cell for every pair of the names that it lists."""
    rows = [[moveit_allows(entries, defaults, a, b) for b in names] for a in names]
    return Matrix.from_table(names, rows, list(defaults), list(defaults.values()))


def scene_with(matrix, objects=OBJECTS):
    scene = PlannedScene(ROBOT, lambda frame: np.eye(4), ["table"])
    for name in (*objects, "cup"):
        scene.add(name, Body("world", np.eye(4), [Solid(name, np.zeros(3), 0.1)]))
    scene.attach("cup", "tip", Body("", np.eye(4), ()))
    scene.matrix = matrix
    return scene


def unguarded(scene):
    obstacles, _, allowed = scene.contents()
    gone = set(OBJECTS) - {solid.label for solid in obstacles}
    return allowed | set(product(PARTS, gone))


@settings(max_examples=300)
@given(entries, defaults)
@example({("bin", "link2"): False}, {"bin": True})
@example({}, {"bin": True, "link2": False, "table": True, "cup": True})
def test_a_pair_is_unguarded_exactly_if_moveit_allows_it(entries, defaults):
    # Unsorted, as move_group never sends it. A name may have a default and no row.
    names = [*sorted({name for pair in entries for name in pair}), "a", "A"]
    expected = {pair for pair in product(PARTS, OBJECTS) if moveit_allows(entries, defaults, *pair)}
    for part in PARTS:
        if (part, "table") in expected and not by_default(defaults, part, "table"):
            expected.add((part, "barriers.table"))
    assert unguarded(scene_with(sent(entries, defaults, names))) == expected


@settings(max_examples=300)
@given(entries, defaults)
@example({("link1", "link2"): True}, {"link2": True, "wall": False})
def test_an_object_stays_forbidden_although_move_group_leaves_out_its_default(entries, defaults):
    entries = {("link1", "tip"): True, **entries}  # as every SRDF has some
    listed = {name for pair in entries for name in pair}
    kept = {name: value for name, value in defaults.items() if name <= max(listed)}
    names = sorted({*listed, *kept})
    found = unguarded(scene_with(sent(entries, kept, names)))
    for pair in product(PARTS, OBJECTS):
        allowed = moveit_allows(entries, defaults, *pair)
        assert (pair in found) == (allowed and pair[1] <= names[-1])


def test_only_the_cells_above_the_diagonal_count_and_a_ragged_table_is_refused():
    matrix = Matrix.from_table("cab", [[0, 1, 0], [0, 0, 0], [1, 1, 0]], [], [])
    assert [matrix.allows(*pair) for pair in ("ca", "ac", "bc", "ba")] == [True, True, False, False]
    for table in ("ab", [[1, 1], [1]], [], []), ("ab", [[1, 1]], [], []), ("", [], "a", []):
        with pytest.raises(ProxyCbfError, match="differ in number"):
            Matrix.from_table(*table)


def test_a_removed_object_loses_its_entries_and_keeps_its_default():
    matrix = Matrix({frozenset(("tip", "bin")): True}, {"wall": True, "link1": False})
    scene = scene_with(matrix)
    bodies = dict(scene.world)
    scene.remove("")
    scene.world = bodies
    assert scene.contents().allowed == {(part, "wall") for part in ("link2", "tip", "cup")}


def test_an_object_cannot_lend_its_allowance_to_a_barrier_or_a_link_of_the_same_label():
    names = ["barriers.table", "world"]
    scene = scene_with(Matrix(defaults=dict.fromkeys(names, True)), names)
    assert not scene.contents().allowed


def test_the_touch_links_of_what_another_arm_holds_may_touch_it():
    scene = scene_with(Matrix())
    scene.attach("bin", "world", Body("", np.eye(4), (), ("link2", "cup")))
    assert scene.contents().allowed == {("link2", "bin"), ("cup", "bin")}
