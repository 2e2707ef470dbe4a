"""Whether this computer can do a file's work at its rate."""

import time
from collections.abc import Iterator

import numpy as np

from proxycbf_ros.control.controller import Controller
from proxycbf_ros.control.fast.selection import why_not_compiled
from proxycbf_ros.design.survey import sample_poses
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings.values import Settings

POSES, STEPS = 10, 100
# The rest of a period is for the node's messages, and for the steps that take longer than most.
STEP_SHARE = 0.5
RETUNING_TIME = 5e-5  # s for each barrier, on the computer of the benchmarks


def warnings(settings: Settings, description: str) -> Iterator[str]:
    """No problems, since another computer may run the node."""
    count, timeout = len(settings["barrier_names"]), settings["guard.timeout"]
    if count * RETUNING_TIME > 0.5 * timeout:
        yield (
            f"With {count} barriers, a live change of a setting holds the loop up for about "
            f"{1000.0 * count * RETUNING_TIME:.0f} ms, and guard.timeout is {timeout:g} s. Change "
            f"the file and restart, or keep to {0.5 * timeout / RETUNING_TIME:.0f} barriers."
        )
    try:
        controller = Controller(settings, description)
        seconds, rate = step_time(controller), settings["rate"]
    except ProxyCbfError:  # the review and the trials say why
        return
    if seconds * rate > STEP_SHARE:
        reason, most = why_not_compiled(settings, controller.robot), STEP_SHARE / seconds
        yield (
            f"The step is too slow for a rate of {rate:g} Hz: it takes {1000.0 * seconds:.2g} ms "
            f"of each {1000.0 / rate:.2g} on this computer. Run the arm and init at "
            f"{most - most % 10 ** np.floor(np.log10(most)):g} Hz or less, or guard less."
            + f" It runs in NumPy, because {reason}"
            * bool(reason)
        )


def step_time(controller: Controller) -> float:
    """The median, in s of CPU time, for an arm that is jogged from a safe pose and follows well."""
    settings, proxy, times = controller.settings, controller.stepper.proxy, []
    poses = sample_poses(settings.per_joint("lower"), settings.per_joint("upper"), POSES)
    q = max(poses, key=lambda pose: controller.safe_set.values(pose, 0.0).min(initial=np.inf))
    period, velocity, speeds = 1.0 / settings["rate"], np.zeros(len(q)), settings.proxy_speeds()
    for step in range(STEPS):
        began = time.thread_time()
        status = controller.step(step * period, q, velocity)[1]
        times.append(time.thread_time() - began)
        if not status.fault:
            controller.jog(speeds)
        velocity = proxy.velocity + period * proxy.acceleration
        q = q + 0.5 * period * (proxy.velocity + velocity)
    return float(np.median(times))
