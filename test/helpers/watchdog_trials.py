"""A controller that dies or stalls in mid-motion, with the watchdog between it and the arm."""

import copy

import numpy as np

from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog

AFTERWARDS = 1.5  # s


def watched_loop(settings, scenario, options):
    return Loop(settings, catalog.build(scenario, settings, "", options | {"watchdog": True}))


def killed_now(loop):
    """What a copy of the arm does when no command ever comes again."""
    rig = copy.deepcopy(
        loop.rig, {id(loop.rig._firmware): loop.rig._firmware, id(loop.rig._rows): []}
    )
    for _ in range(round(AFTERWARDS / rig.period)):
        rig.advance()
    signals, settings = rig.signals(), loop.controller.settings
    safe_set = SafeSet(settings, loop.controller.robot)
    rate = np.abs(np.diff(signals["plant_torque"], axis=0)).max(axis=0) / rig.period
    allowed = settings.per_joint("torque_rate")
    return {
        "speed": float(np.abs(signals["plant_velocity"][0]).max()),
        "min_barrier": min(
            float(safe_set.evaluate(q)[0].min()) for q in signals["plant_position"][::3]
        ),
        "last_speed": float(np.abs(signals["plant_velocity"][-50:].mean(axis=0)).max()),
        "torque_share": float(
            (np.abs(signals["plant_torque"]) / settings.per_joint("torque")).max()
        ),
        "rate_share": float((rate / np.where(allowed > 0.0, allowed, np.inf)).max()),
    }


def kills(loop, moments):
    return [killed_now(loop.run(moment)) for moment in moments]


def with_stalls(loop, seed, length=0.05):
    """The controller misses every state for `length` s, about three times a second."""
    random = np.random.default_rng(seed)
    while loop.time < loop.scenario.duration - 0.6:
        loop.run(loop.time + random.uniform(0.02, 0.5))
        for _ in range(round(length / loop.rig.period)):
            loop.rig.advance()
    return loop.run()
