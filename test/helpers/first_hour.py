"""The commands of docs/first-hour.md, and what the page shows of their output."""

import re
import shlex
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "first-hour.md"
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)


def step(start):
    """The commands of the block that starts so, each as its words, and the block after it."""
    (index,) = (i for i, (_, text) in enumerate(BLOCKS) if text.startswith(start))
    lines = BLOCKS[index][1].replace("\\\n", "").splitlines()
    return [shlex.split(line) for line in lines], BLOCKS[index + 1][1]


def assert_like(shown, output):
    """Every line that is shown is in the output, but for its numbers."""

    def plain(text):
        return " ".join(re.sub(r"\d+(\.\d+)?", "#", text).split())

    assert [line for line in shown.splitlines() if plain(line) not in plain(output)] == [], output
