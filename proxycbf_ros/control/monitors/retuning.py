"""The checks that a change of settings must pass while the arm runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.status import Status
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings, flatten

# A running controller can adopt these, but nothing checks that they suit the arm.
TRIED = (".armature", ".rotor_gain", "gain.ceiling", "gain.link_filter_time")


def changed(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """The new settings, if they are valid and differ only in live ones."""
    for name, value in flatten(changes).items():
        setting = settings.schema.get(name)
        if setting and not setting.live and setting.parse(value) != settings[name]:
            raise ProxyCbfError(f"{name} is fixed; change it in the parameter file and restart.")
    return settings.replace(changes)


def on_trial(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """As `changed`, but the fixed settings of TRIED may differ too."""
    changed(settings, {k: v for k, v in changes.items() if not k.endswith(TRIED)})
    return settings.replace(changes)


def check_loop(old: Settings, new: Settings, status: Status, delay: float | None) -> None:
    bound = new["velocity_error_bound"]
    if bound < old["velocity_error_bound"] and bound <= status.velocity_error:
        raise ProxyCbfError(
            f"velocity_error_bound is {bound:g}; allowed: more than the present velocity error, "
            f"{status.velocity_error:.3f}."
        )
    if delay is not None and new["delay"] < min(old["delay"], delay):
        raise ProxyCbfError(
            f"delay is {new['delay']:g}, which could be unstable; allowed: at least the "
            f"measured {delay:g} periods."
        )


def check_barriers(
    old: BarrierRows, new: BarrierRows, proxy: Proxy, changes: Mapping[str, Any]
) -> None:
    """Refuse barriers that the arm is past or cannot stop at, unless it was no better before."""
    state = proxy.time, proxy.q, proxy.velocity
    before, after = old.stopping_margins(*state), new.stopping_margins(*state)
    worse = np.flatnonzero(after < np.minimum(before, 0.0))
    if len(worse):
        wanted = ", ".join(f"{name} = {value}" for name, value in flatten(changes).items())
        raise ProxyCbfError(
            f"With {wanted} the arm would be outside the safe set, or too fast to stop, at "
            f"{new.safe_set.name(int(worse[0]))}. Move it away from there first."
        )
