"""What this package reads from a parameter file, but ROS's own parser would not."""

import re
from collections.abc import Iterator

import yaml

from proxycbf_ros.settings.storage.yaml_loader import Loader

_KINDS = {
    "true or false": re.compile(
        r"[yYnN]|[yY]es|YES|[nN]o|NO|[tT]rue|TRUE|[fF]alse|FALSE|[oO]n|ON|[oO]ff|OFF"
    ),
    "whole numbers": re.compile(r"[-+]?\d+"),
    "decimals": re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"),
}


def ros_problems(text: str) -> Iterator[str]:
    """One message for each alias, and for each list that rcl cannot give one type."""
    kinds: set[str] = set()
    for event in yaml.parse(text, Loader):
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.AliasEvent):
            yield f"Line {line}: ROS does not read YAML aliases. Write the value out."
        elif isinstance(event, yaml.SequenceStartEvent):
            kinds = set()
        elif isinstance(event, yaml.ScalarEvent):
            matches = (kind for kind, form in _KINDS.items() if form.fullmatch(event.value))
            kinds.add("text" if event.style else next(matches, "text"))
        elif isinstance(event, yaml.SequenceEndEvent) and len(kinds) > 1:
            yield (
                f"Line {line}: ROS refuses a list that mixes {' and '.join(sorted(kinds))}. Write "
                "1.0 for 1, and put names in quotes."
            )
