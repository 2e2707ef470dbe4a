"""Edits of a parameter file change the asked values and no other byte."""

import re

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from proxycbf_ros import ProxyCbfError, load_settings
from proxycbf_ros.files import config_file
from proxycbf_ros.settings.storage.editing import edited, rewrite
from proxycbf_ros.settings.storage.parameter_file import read_parameters
from proxycbf_ros.settings.storage.ros_syntax import ros_problems
from proxycbf_ros.settings.values import flatten

TEXT = config_file("twolink_joint.yaml").read_text()
HEAD = "/**:\n  ros__parameters:\n"


def section(body, head=HEAD):
    return head + "".join(f"    {line}\n" for line in body.split("\n"))


@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        ("a: 1.0   # é\n\n# b\nb: 2", {"a": 0.25}, "a: 0.25   # é\n\n# b\nb: 2"),
        ("a: 1", {"a": 1e-7}, "a: 1.0e-07"),
        ("a: 1", {"a": np.float64(3)}, "a: 3.0"),
        ("a:  # none", {"a": "no"}, 'a: "no"  # none'),
        ("a: &x 1", {"a": True}, "a: &x true"),
        ("a: >  # c\n  long\nb: 1", {"a": "x"}, "a: x  # c\nb: 1"),
        ("'g.m': 1", {"g.m": 2}, "'g.m': 2"),
        ("g: {m: 1}\ng.m: 2", {"g.m": 3}, "g: {m: 1}\ng.m: 3"),
        ("g.m: 1\nz: 1", {"g.b": 2}, "g.m: 1\ng.b: 2\nz: 1"),
        ("g:\n   m: 1  # c\n# z\nz: 1", {"g.b": 2}, "g:\n   m: 1  # c\n   b: 2\n# z\nz: 1"),
        ("z: 1", {"g.b": 2, "g.m": 3}, "z: 1\ng:\n  b: 2\n  m: 3"),
        ("l:\n  j.1 a: {u: 1,}  # c", {"l.j.1 a.f": 2}, "l:\n  j.1 a: {u: 1, f: 2,}  # c"),
        ("z: 1\nl: {}", {"l.j.f": 2}, "z: 1\nl: {j: {f: 2}}"),
        ("a: [1,  # x\n  2]", {"a": (3, 4.5, 5)}, "a: [3.0,  # x\n  4.5, 5.0]"),
        ("a:\n- 1  # x\n- 2  # y\nb: 1", {"a": [3]}, "a:\n- 3  # x\nb: 1"),
        ("a:\n  - -1  # x\nb: 1", {"a": [3, 4]}, "a:\n  - 3  # x\n  - 4\nb: 1"),
        ("a:\n  - 1\nb: 1", {"a": []}, "a: []\nb: 1"),
        ("a:\n- 1\n# end", {"b": 1}, "a:\n- 1\nb: 1\n# end"),
        ("a: &x 1\nb: *x", {"c": 2}, "a: &x 1\nb: *x\nc: 2"),
    ],
)
@pytest.mark.parametrize(
    "saved", [str, str.rstrip, lambda text: "\ufeff" + text.replace("\n", "\r\n")]
)
def test_only_the_value_changes(before, changes, after, saved):
    assert edited(saved(section(before)), changes) == saved(section(after))


def test_the_section_that_wins_is_changed():
    other, own = "other:\n  ros__parameters:\n", "proxycbf:\n  ros__parameters:\n"
    text = section("a: 1\nb: 1") + section("a: 2", own) + section("a: 3\nb: 3", other)
    assert edited(text, {"a": 7, "b": 8}) == text.replace("a: 2", "a: 7").replace("b: 1", "b: 8")


def test_another_arm_keeps_a_value_that_both_shared():
    left, right = (section("b: 1", f"/{side}/proxycbf:\n  ros__parameters:\n") for side in "lr")
    shared = section("a: 1")
    result = edited(shared + left + right, {"a": 2}, "/l/proxycbf")
    assert result == shared + left + "    a: 2\n" + right
    with pytest.raises(ProxyCbfError, match="several arms"):
        edited(left + right + shared, {"a": 2}, "/l/proxycbf")


def test_an_arms_namespace_is_its_own_section_and_never_the_other_arms():
    left, right = (section("a: 1", f"/{side}/**:\n  ros__parameters:\n") for side in "lr")
    assert edited(left + right, {"a": 2}, "/l/proxycbf") == left.replace("1", "2") + right
    assert edited(right, {"a": 2}) == right.replace("1", "2")
    with pytest.raises(ProxyCbfError, match="Add a section below it for /l/proxycbf"):
        edited(section("a: 0") + right, {"a": 2}, "/l/proxycbf")


@pytest.mark.parametrize(
    ("body", "changes", "message"),
    [
        ("a: &x 1\nb: *x", {"a": 2}, "line 3: a is shared through a YAML alias"),
        ("a: &x 1\nb: *x", {"b": 2}, "alias"),
        ("a: &x {u: 1}\nb: *x", {"b.v": 2}, "alias"),
        ("a: [&x 1, 2]\nb: *x", {"a": [3, 4]}, "without changing more"),
        ("a: 1", {"a": float("nan")}, "a is nan"),
        ("a: 1", {"a": [1, "b"]}, "list of one kind"),
        ("a: 1\na: 2", {"a": 3}, "given twice"),
    ],
)
def test_what_cannot_be_done_exactly_is_refused(body, changes, message):
    with pytest.raises(ProxyCbfError, match=message):
        edited(section(body), changes)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
VALUES = st.one_of(
    NUMBERS, st.integers(), st.booleans(), st.text(), st.lists(NUMBERS), st.lists(st.text())
)
GROUPS = st.sampled_from(["gain", "joint 1", "arm.2", "on", "é#"])
LEAVES = st.sampled_from(["a", "b", "y", "c d"])
TREES = st.recursive(
    st.dictionaries(LEAVES, VALUES, min_size=1),
    lambda inner: st.builds(dict.__or__, st.dictionaries(GROUPS, inner), inner),
    max_leaves=4,
)


@settings(deadline=None)
@given(TREES, TREES, st.sampled_from([True, False, None]), st.sampled_from(["\n", "\r\n"]))
def test_any_values_in_any_layout_read_back_with_their_types(tree, changes, flow, newline):
    document = {"/**": {"ros__parameters": tree}, "other": {"ros__parameters": {"a": 1}}}
    text = yaml.dump(document, Dumper=Unaliased, default_flow_style=flow)
    text = f"# top\n{text}# end".replace("\n", newline)
    result = edited(text, changes)
    read = yaml.safe_load(result)
    expected = flatten(tree) | flatten(changes)
    assert repr(sorted(flatten(read["/**"]["ros__parameters"]).items())) == repr(
        sorted(expected.items())
    )
    assert read["other"] == document["other"]
    assert result.startswith(f"# top{newline}")
    assert result.endswith(f"{newline}# end")
    assert result.count("\n") == result.count(newline)


class Unaliased(yaml.SafeDumper):
    def ignore_aliases(self, data):
        return True


@settings(deadline=None, max_examples=25)
@given(st.sampled_from(["twolink_task1.yaml", "ur10e.yaml", "franka_fr3.yaml"]), st.data())
def test_a_shipped_file_keeps_its_comments_and_stays_readable_for_ros(name, data):
    text, schema = config_file(name).read_text(), load_settings(config_file(name)).schema
    live = st.sampled_from([key for key in schema if schema[key].live])
    result = edited(text, data.draw(st.dictionaries(live, NUMBERS, max_size=4)))
    assert re.findall("#.*", result) == re.findall("#.*", text)
    assert not list(ros_problems(result))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_rewritten_file_keeps_its_encoding_link_and_permissions(tmp_path, encoding):
    real, link = tmp_path / "real.yaml", tmp_path / "link.yaml"
    text = "\ufeff# é\r\n" + TEXT.replace("\n", "\r\n")
    real.write_bytes(text.encode(encoding))
    real.chmod(0o640)
    link.symlink_to(real)
    rewrite(link, link, {"gain.base": 0.6})
    assert real.read_bytes() == text.replace("base: 0.7", "base: 0.6").encode(encoding)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o640
    assert len(list(tmp_path.iterdir())) == 2


def test_a_relative_urdf_is_found_from_another_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "arm.urdf").write_text("found")
    (tmp_path / "a.yaml").write_text(section("urdf: arm.urdf"))
    rewrite(tmp_path / "a.yaml", tmp_path / "out/b.yaml", {})
    assert (tmp_path / "out/b.yaml").read_text() == section('urdf: "../arm.urdf"')
    with open(read_parameters(tmp_path / "out/b.yaml")["urdf"]) as urdf:
        assert urdf.read() == "found"


def test_a_file_that_cannot_be_written_stays_as_it_was(tmp_path):
    file = tmp_path / "a.yaml"
    file.write_text(TEXT)
    file.chmod(0o444)
    with pytest.raises(ProxyCbfError, match="read-only"):
        rewrite(file, file, {"delay": 3.0})
    with pytest.raises(ProxyCbfError, match="folder must exist"):
        rewrite(file, tmp_path / "missing/b.yaml", {"delay": 3.0})
    assert file.read_text() == TEXT
