"""The folders of docs/architecture.md import in one direction."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "proxycbf_ros"
ORDER = re.findall(r"^  (\w+)/ ", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)


def test_the_page_lists_every_folder():
    assert set(ORDER) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_only_from_those_above_it(folder):
    text = "".join(path.read_text("utf-8") for path in (PACKAGE / folder).rglob("*.py"))
    imported = set(re.findall(r"^\s*from proxycbf_ros\.(\w+)", text, re.MULTILINE))
    assert not imported & set(ORDER[ORDER.index(folder) + 1 :])
    assert bool(re.search(r"^\s*(from|import) (rclpy|\w+_msgs)", text, re.M)) == (folder == "ros")


def test_no_folder_is_a_heap():
    folders = Counter(path.parent for top in (PACKAGE, ROOT / "test") for path in top.rglob("*.py"))
    assert not [folder for folder, modules in folders.items() if modules > 14]


def test_the_stops_do_not_reach_up_into_the_stages():
    texts = [path.read_text("utf-8") for path in (PACKAGE / "control" / "stops").glob("*.py")]
    assert len(texts) > 1
    assert not [text for text in texts if "control.stages" in text]
