"""When a wait at the start is worth a warning."""

import time

from proxycbf_ros.ros.commanding.diagnostics import OK, WARN, Condition

# Discovery and a few questions are part of every start, and can take this long, in s.
USUAL_WAIT = 5.0


def waiting(cause: str, since: float) -> Condition:
    """`since` is a monotonic time."""
    if not cause:
        return OK, "starting"
    if time.monotonic() - since < USUAL_WAIT:
        return OK, f"starting: {cause}"
    return WARN, f"Not commanding: {cause}"
