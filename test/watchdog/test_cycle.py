"""The C++ between the controller manager and the watchdog's core, built without ROS."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

SOURCE = Path(__file__).with_name("cycle_cases.cpp")
pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    built = tmp_path_factory.mktemp("cycle") / "cases"
    flags = "-std=c++17", "-Wall", "-Wextra", "-Werror", "-pthread", "-D_GLIBCXX_ASSERTIONS"
    headers = SOURCE.parents[2] / "watchdog"
    subprocess.run(["c++", *flags, "-I", headers, SOURCE, "-o", built], check=True)
    return built


@pytest.mark.parametrize("case", re.findall(r'\{"(\w+)", \1\}', SOURCE.read_text()))
def test_the_cycle_copes_with(program, case):
    result = subprocess.run([program, case], capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
