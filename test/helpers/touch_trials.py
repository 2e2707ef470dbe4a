"""Runs in which a controller, a hand or a servo acts on the geared arms."""

from dataclasses import replace
from functools import cache

import numpy as np

from helpers.arms.geared_arms import ARMS, geared_design
from proxycbf_ros.design.derive import derive
from proxycbf_ros.design.request import Request
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog


@cache
def _built(name, scenario, changes):
    settings = catalog.settings_for(scenario, geared_design(name).settings.replace(dict(changes)))
    return settings, catalog.build(scenario, settings, "", ARMS[name].conditions())


def touch_loop(name, scenario, changes=None, parts=None, **conditions):
    """`parts` replace those of the scenario."""
    settings, built = _built(name, scenario, tuple((changes or {}).items()))
    conditions = built.conditions.updated(conditions)
    return Loop(settings, replace(built, conditions=conditions, **parts or {}))


def changes_to_user(loop):
    """Runs the loop. Returns times, and how far each command was from the user's at worst."""
    user, times, changes = loop.scenario.user, [], []
    while loop.time < loop.scenario.duration:
        time, state, answered = loop.time, loop.rig.state, not loop.rig.stalled
        loop.step()
        if answered and time >= 0.0:
            times.append(time)
            changes.append(
                np.abs(loop.controller.stepper.last_command()[0] - user(time, state)).max()
            )
    return np.array(times), np.array(changes)


def shove_at_the_wall(name, force, rise):
    """The guided arm leans on the plane, and then the push grows by `force` within `rise` s."""

    def hand(time, tip, velocity):
        leaning = (15.0 if name == "panda" else 40.0) * np.clip(time - 1.0, 0.0, 1.0)
        return np.array([0.0, 0.0, -leaning - force * np.clip((time - 4.5) / rise, 0.0, 1.0)])

    return touch_loop(name, "guide", parts={"touch": hand, "duration": 5.3 + rise})


@cache
def servo_settings(name, interface, rate=None, self_collision=False):
    """What init writes when it is told the interface, the noise, and the rotors to simulate."""
    arm = ARMS[name]
    request = Request(rate or arm.rate, arm.armature, velocity_noise=arm.noise, floor=0.0)
    request = replace(request, interface=interface, self_collision=self_collision)
    return derive(catalog.example_arm(arm.urdf), request).settings


def loop_on(name, settings, scenario, **options):
    options = ARMS[name].conditions(**{"payload": 1.0} | options)
    return Loop(settings, catalog.build(scenario, settings, "", options))
