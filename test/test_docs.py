"""The manual stays true to the code."""

import re
import runpy
from dataclasses import fields
from pathlib import Path

import pytest

import proxycbf_ros
from proxycbf_ros import Controller, load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", read(page), re.DOTALL)[1]


@pytest.mark.parametrize("page", ["parameters.md", "causes.md"])
def test_the_reference_pages_are_generated_from_the_code(page):
    generated = runpy.run_path(str(ROOT / "docs" / "generate.py"))["PAGES"][page]()
    assert read(page) == generated, "run docs/generate.py"


def test_the_api_page_lists_every_public_name_and_its_example_runs():
    for name in (*proxycbf_ros.__all__, *(field.name for field in fields(proxycbf_ros.Status))):
        assert f"`{name}" in read("python-api.md")
    exec(block("python-api.md", "python"), {})


def test_the_example_barrier_joins_the_example_file(tmp_path):
    (tmp_path / "robot.yaml").write_text(block("files.md", "yaml"))
    (tmp_path / "mine.py").write_text(block("architecture.md", "python"))
    mine = {"type": "python", "class": f"{tmp_path}/mine.py:AboveElbow"}
    settings = load_settings(
        tmp_path / "robot.yaml", {"barrier_names": ["floor", "mine"], "barriers.mine": mine}
    )
    _, status = Controller(settings).step(0.0, [0.5, -0.4], [0.0, 0.0])
    assert (status.nearest_barrier, status.fault) == ("mine", "")
    assert status.min_barrier == pytest.approx(0.0998, abs=1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
