"""Which file tuned values go to."""

import tempfile
from pathlib import Path

import pytest

from proxycbf_ros import ProxyCbfError
from proxycbf_ros.files import config_file
from proxycbf_ros.settings.storage.saving import Source, destination, save

GENERATED = Source(f"{tempfile.gettempdir()}/launch_params_ab12_xyz", {"delay": "4.0"})


@pytest.fixture
def installed(tmp_path):
    (tmp_path / "install/share/ament_index").mkdir(parents=True)
    (tmp_path / "install/share/arm").mkdir()
    return tmp_path / "install/share/arm/arm.yaml"


def test_the_last_file_of_the_users_own_is_taken(installed):
    sources = [Source("base.yaml", {"rate": "500"}), Source("mine.yaml", {})]
    sources += [Source(str(installed), {}), GENERATED, Source("", {"cbf.rate": 9.0})]
    assert destination(sources) == (
        Path.cwd() / "mine.yaml",
        {"rate": "500"},
        {"delay", "cbf.rate"},
    )


def test_a_launch_file_can_name_the_file_that_it_made_its_own_from():
    sources = [Source("/log/parameters.yaml", {}), Source("", {"save.file": "/arms/mine.yaml"})]
    assert destination(sources).file == Path("/arms/mine.yaml")


@pytest.mark.parametrize("sources", [[GENERATED], [Source("/log/a.yaml", {"save.file": ""})]])
def test_no_file_is_guessed(sources):
    with pytest.raises(ProxyCbfError, match="no file of yours"):
        destination(sources)


def test_an_installed_file_is_refused_but_not_a_link_to_its_source(installed, tmp_path):
    with pytest.raises(ProxyCbfError, match="install folder"):
        destination([Source(str(installed), {})])
    installed.symlink_to(tmp_path / "source.yaml")
    assert destination([Source(str(installed), {})]).file == installed


def test_values_that_would_break_the_file_as_it_now_is_are_refused(tmp_path):
    text = config_file("twolink_joint.yaml").read_text().replace("lower: -2.5", "lower: 2.0")
    (tmp_path / "arm.yaml").write_text(text)
    with pytest.raises(ProxyCbfError, match=r"would no longer load\. limits\.joint1\.lower is 2"):
        save(str(tmp_path / "arm.yaml"), {"limits.joint1.upper": 1.5}, "/proxycbf", {})
    assert (tmp_path / "arm.yaml").read_text() == text
