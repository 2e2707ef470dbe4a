"""Two arms of three links on a lift, on a wheeled cart, with a head between them."""

import re
from pathlib import Path

from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request

ARM = (Path(__file__).parents[2] / "data" / "three_links.urdf").read_text()
LIMIT = '<limit lower="{}" upper="{}" effort="100" velocity="1"/>'
MASS = re.search("<inertial>.*?</inertial>", ARM)[0]


def _part(name, parent, kind, origin, shape, axis="0 0 1", limit=""):
    return (
        f'<joint name="{name}_joint" type="{kind}"><parent link="{parent}"/><child link="{name}"/>'
        f'<origin xyz="{origin}"/><axis xyz="{axis}"/>{limit}</joint>'
        f'<link name="{name}">{MASS}<collision>{shape}</collision></link>'
    )


def _arm(side, x):
    body = ARM[ARM.index("<link") : ARM.index("</robot>")]
    mount = f'<parent link="lift"/><child link="{side}_base"/><origin xyz="{x} 0 0.02"/>'
    return (
        re.sub(r'(name|link)="', rf'\1="{side}_', body)
        + f'<joint name="{side}_bolts" type="fixed">{mount}</joint>'
    )


def _box(size, origin="0 0 0"):
    return f'<origin xyz="{origin}"/><geometry><box size="{size}"/></geometry>'


URDF = "".join(
    [
        f'<robot name="two"><link name="cart"><collision>{_box("0.4 0.4 0.1")}</collision></link>',
        _part(
            "wheel",
            "cart",
            "continuous",
            "0 0.25 0",
            '<geometry><sphere radius="0.05"/></geometry>',
            "0 1 0",
        ),
        _part(
            "lift", "cart", "prismatic", "0 0 0.2", _box("0.8 0.1 0.04"), limit=LIMIT.format(0, 0.5)
        ),
        _part(
            "head",
            "lift",
            "revolute",
            "0 0.2 0.3",
            _box("0.1 0.2 0.1", "0 0.1 0"),
            limit=LIMIT.format(-2, 2),
        ),
        _arm("left", -0.35),
        _arm("right", 0.35),
        "</robot>",
    ]
)


def design_for(side, folder, self_collision=True):
    (file := folder / "two.urdf").write_text(URDF)
    joints = [f"{side}_j{number}" for number in (1, 2, 3)]
    return derive(file, Request(500.0, (0.1,), joints, self_collision=self_collision))
