"""The checks that a change of settings must pass against the state of a running arm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from proxycbf_ros.control.barriers.rows import BarrierRows
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.state import GIVEN_WAY
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings, flatten


def check_loop(old: Settings, new: Settings, proxy: Proxy, delay: float | None) -> None:
    before, after = (np.linalg.norm(proxy.error / k.error_bounds()) for k in (old, new))
    if after >= max(1.0, before + 1e-9):
        bound = new["velocity_error_bound"]
        raise ProxyCbfError(
            f"velocity_error_bound is {bound:g}; allowed: more than the present velocity error, "
            f"{after * bound:.3f}."
        )
    if delay is not None and new["delay"] < min(old["delay"], delay):
        raise ProxyCbfError(
            f"delay is {new['delay']:g}, which could be unstable; allowed: at least the "
            f"measured {delay:g} periods."
        )


def check_barriers(
    old: BarrierRows, new: BarrierRows, proxy: Proxy, changes: Mapping[str, Any], asked: bool
) -> None:
    """Refuse barriers that the arm is past or cannot stop at, unless it was no better before.

    Only a barrier that is moved may move the arm. A wider stand-off may not, or just a little if
    the arm has been `asked` to go as near as it can.
    """
    state = proxy.time, proxy.q, proxy.corrected_velocity, proxy.acceleration
    wanted = ", ".join(f"{name} = {value}" for name, value in flatten(changes).items())
    before, after = old.stopping_margins(*state), new.stopping_margins(*state)
    if len(worse := np.flatnonzero(after < np.minimum(before, 0.0))):
        raise ProxyCbfError(
            f"With {wanted} the arm would be outside the safe set, or too fast to stop, at "
            f"{new.safe_set.name(int(worse[0]))}. Move it away from there first."
        )
    h, gradient = new.safe_set.evaluate(proxy.q, proxy.time)
    retreat = new.shortfall(h, gradient[:, :-1]) - old.shortfall(h, gradient[:, :-1])
    if retreat.max(initial=0.0) > GIVEN_WAY * (10.0 if asked else 1.0):
        raise ProxyCbfError(
            f"With {wanted} the stand-off would push the arm {retreat.max():.3f} rad away from "
            f"{new.safe_set.name(int(retreat.argmax()))}. Move it away from there first."
        )
