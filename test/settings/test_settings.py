"""Validation of settings, and parameter files as people save them."""

import codecs
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxycbf_ros import ProxyCbfError, load_settings
from proxycbf_ros.files import config_file
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.scenarios import catalog

FILE = config_file("twolink_joint.yaml")
CLEAN = load_settings(FILE)
TEXT = FILE.read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate": 5}, "rate is 5; allowed: a number from 10 to 10000 Hz"),
        ({"rate": math.nan}, "rate is nan"),
        ({"rate": True}, "rate is True"),
        ({"rate": "1,000"}, "rate is '1,000'"),
        ({"model.level": "exact"}, "one of bound, constant, urdf"),
        ({"joints": ["joint1", "joint1"]}, "distinct names"),
        ({"gain.bsae": 0.5}, "Did you mean 'gain.base'"),
        ({"barriers.wall.type": "plane"}, "barrier_names"),
        ({"limits.joint1.lower": 3.0}, "less than limits.joint1.upper"),
        ({"limits.joint2.torque": None}, "limits.joint2.torque is missing"),
        ({"limits.joint2.velocity": 0.4}, "more than velocity_error_bound"),
        ({"model.inertia": [1.0, 2.0, 2.0, 1.0]}, "positive definite"),
        ({"delay": 40.0}, "tracking.velocity_gain is 20, which could be unstable"),
        ({"format_version": 2}, "format_version is 2"),
    ],
)
def test_a_wrong_setting_is_named_with_its_value_and_what_is_allowed(changes, message):
    with pytest.raises(ProxyCbfError, match=message):
        CLEAN.replace(changes)


def test_all_mistakes_are_named_at_once():
    with pytest.raises(ProxyCbfError, match=r"rate is 0(.|\n)*cbf.slope is -1"):
        CLEAN.replace({"rate": 0, "cbf.slope": -1})


@given(
    st.sampled_from(sorted(CLEAN)),
    st.recursive(st.none() | st.booleans() | st.floats() | st.integers() | st.text(), st.lists),
)
def test_any_value_is_either_taken_or_refused_by_name(name, value):
    try:
        settings = CLEAN.replace({name: value})
    except ProxyCbfError as error:
        assert name.split(".")[0] in str(error) or "unstable" in str(error)  # noqa: PT017
    else:
        assert type(settings[name]) is type(CLEAN[name])


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("1000.0", "1e3").replace("150.0", "150").replace("0.3 ", "3e-1 ").encode(),
        TEXT.replace("/**:", "proxycbf:").replace("true", "True").encode(),
        TEXT.replace("/**:", "other:\n  ros__parameters: {rate: 5}\n/left/proxycbf:").encode(),
    ],
)
def test_files_as_people_save_them_equal_the_clean_one(tmp_path, saved):
    (tmp_path / "saved.yaml").write_bytes(saved)
    assert load_settings(tmp_path / "saved.yaml") == CLEAN


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ((TEXT + "    rate: 500.0\n").encode(), "rate is given twice"),
        (TEXT.replace("    rate: 1000.0", "\trate: 1000.0").encode(), "not tabs"),
        (("# é\n" + TEXT).encode("cp1252"), "line 1: not valid utf-8"),
        (b"rate: 1000\n", "ros__parameters"),
    ],
)
def test_an_ambiguous_file_gets_its_cause(tmp_path, saved, message):
    (tmp_path / "saved.yaml").write_bytes(saved)
    with pytest.raises(ProxyCbfError, match=message):
        load_settings(tmp_path / "saved.yaml")


def test_written_settings_read_back_the_same(tmp_path):
    settings = CLEAN.replace({"log.folder": "no: #1 'é'", "gain.filter_time": 1e-7})
    write_parameters(tmp_path / "out.yaml", settings)
    assert load_settings(tmp_path / "out.yaml") == settings


def test_a_renamed_setting_answers_to_both_names_and_the_later_one_counts(tmp_path):
    old, new = "controller_manager.effort_controller", "controller_manager.command_controller"
    path, settings = tmp_path / "arm.yaml", catalog.demo_settings("joint", {})
    for first, second in ((old, new), (new, old)):
        changed = settings.replace({first: "a"}).replace({second: "b"})
        assert (changed[old], changed[new], old in list(changed)) == ("b", "b", False)
        write_parameters(path, settings.replace({new: "a"}))
        text = path.read_text().replace(new, first)
        path.write_text(f"{text}/proxycbf:\n  ros__parameters:\n    {second}: b\n")
        assert (load_settings(path)[new], load_settings(path, {first: "c"})[new]) == ("b", "c")
        path.write_text(f"{text}    {second}: b\n")
        with pytest.raises(ProxyCbfError, match="they differ"):
            load_settings(path)
