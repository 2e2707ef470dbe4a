"""A file's sections, against what rclpy takes from the same file."""

import itertools

import pytest
import yaml
from rclpy.node import Node

from proxycbf_ros import ProxyCbfError
from proxycbf_ros.settings.storage.parameter_file import read_parameters

SECTIONS = [
    *(
        "/**",
        "/*",
        "proxycbf",
        "/**/proxycbf",
        "/*/proxycbf",
        "/*/*",
        "/**/left/**",
        "/**/*/left/*",
    ),
    *("/left/**", "/left/*", "left/proxycbf", "/right/**", "/right/proxycbf", "/cell/*/proxycbf"),
    *("/left", "/lef/**", "/**/proxycbf_guard", "/cell/**/proxycbf"),
]


def written(folder, sections):
    """Each section sets a name of its own, and one that all of them set."""
    document = {
        name: {"ros__parameters": {f"p{k}": k, "last": k}} for k, name in enumerate(sections)
    }
    (file := folder / "arms.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return file


@pytest.mark.usefixtures("_ros")
@pytest.mark.parametrize(
    ("namespace", "step"), list(itertools.product(["/", "/left", "/right", "/cell/left"], [1, -1]))
)
def test_a_node_gets_the_values_that_rclpy_gives_it(tmp_path, namespace, step):
    file = written(tmp_path, SECTIONS[::step])
    nested = "cell:\n  left:\n    proxycbf:\n      ros__parameters: {nested: 1}\n"
    file.write_text(file.read_text() + nested)
    node = Node(
        "proxycbf", namespace=namespace, cli_args=["--ros-args", "--params-file", str(file)]
    )
    name, given = node.get_fully_qualified_name(), node._parameter_overrides
    node.destroy_node()
    assert read_parameters(file, name) == {key: str(p.value) for key, p in given.items()}


@pytest.mark.parametrize("section", ["/right/**", "/right/proxycbf", "/right/*", "/*/a/proxycbf"])
def test_a_file_for_one_arm_opens_without_a_node_but_not_for_another_arm(tmp_path, section):
    file = written(tmp_path, [section])
    assert read_parameters(file) == {"p0": "0", "last": "0"}
    with pytest.raises(ProxyCbfError, match="no parameters for /left/proxycbf, only for /"):
        read_parameters(file, "/left/proxycbf")


def test_a_file_for_two_arms_is_not_blended(tmp_path):
    with pytest.raises(ProxyCbfError, match=r"sections for /left/\*\*, /right/\*\*\. Keep one"):
        read_parameters(written(tmp_path, ["/**", "/left/**", "/right/**"]))
