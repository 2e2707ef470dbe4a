"""The push that an arm holds while it is guided: guessed from its model, and tried on a plant."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from proxycbf_ros.arrays import TINY, Array
from proxycbf_ros.control.cascade import TRAILING_SHARE
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim.closed_loop import Loop
from proxycbf_ros.sim.scenarios import catalog, touch
from proxycbf_ros.sim.scenarios.poses import Poses
from proxycbf_ros.sim.scenarios.scenario import Scenario

# The plant must hold this many times the stated force. The real arm has other friction, rotors and
# springs, and a smaller push takes it along another path, to a pose that may be weaker.
MARGIN = 1.5
# In N. A hand cannot be trusted to stay under the first, the weight of half a litre of water.
LIGHT_HAND = 5.0
# Forces are sought from the weight of a gram to about the most that one hand pushes with, in N.
LEAST, MOST = 0.01, 300.0
# The guess is seldom far off, so the first step down is small. Each further one is this much more.
STEP, STEP_GROWTH = 1.2, 1.1
# A plant that holds more than the guess may owe that to the poses that it happened to reach. So the
# force rises by this factor only if the plant holds the next such step too.
STEP_UP = 2.0
# Friction takes part of a push, so init's guess of it is too kind here. A smooth gearbox has this
# share of its torque limit as dry friction, and as much again at full speed.
LOW_FRICTION = 0.01
POSES = 100  # enough for a median
# An arm is at rest once its joints have kept under this share of their speed limits for that
# time, in s, which is several time constants of the load estimate.
REST_SHARE, REST_TIME = 0.03, 0.2
PATIENCE = 5.0  # s: a user who has waited so long for the arm to float pushes anyway


class _Outcome(NamedTuple):
    failure: str  # empty if the arm held
    pushed: bool  # whether the hand had begun
    early: bool = False  # whether it began before the arm floated
    outran: bool = False  # whether the arm got so far ahead that its proxy was moved after it


def held_push(
    settings: Settings, description: str, payload: float, progress: Callable[[float], None]
) -> dict[str, Any]:
    """The force that the scenario guide may have, with up to `payload` kg, ready for JSON.

    It is 0 if none was found, and `failure` is what ended the weakest run that failed.
    `progress` gets the share of the present run that is done.
    """
    scenario = _unit_push(settings, description)

    def run(force: float, mass: float) -> _Outcome:
        trial = settings, description, scenario, MARGIN * force, mass, progress
        outcome = _run(*trial)
        # An arm that was still stiff has shown nothing about floating.
        if patient := outcome.early:
            outcome = _run(*trial, patient=True)
        # Nor has one that outran its proxy: it kept L only because no barrier happened to be near.
        return _run(*trial, patient=patient, cornered=True) if outcome.outran else outcome

    force, failure = min(max(_guess(Poses(settings, description), payload), LEAST), MOST), ""
    step = STEP
    # The load takes torque away, but the empty arm is thrown more easily.
    for mass in [payload, 0.0] if payload else [0.0]:
        while force and (outcome := run(force, mass)).failure:
            failure = outcome.failure
            force = max(force / step, LEAST) if outcome.pushed and force > LEAST else 0.0
            step *= STEP_GROWTH
        while not failure and force < MOST:
            more = min(STEP_UP * force, MOST)
            failure = run(STEP_UP * more, mass).failure
            force = force if failure else more
    return {
        "force": _rounded_down(force),
        "rise_time": scenario.conditions.push_time,
        "payload": payload,
        "guidable": force >= LIGHT_HAND,
        "failure": failure or None,
    }


def push_warning(push: dict[str, Any]) -> str:
    """Empty for an arm that a hand can guide."""
    if not push["force"]:
        return (
            f"Do not guide this arm by hand: with up to {push['payload']:g} kg, no push was found "
            f"that it holds. In simulation, {push['failure']}."
        )
    if not push["guidable"]:
        return (
            f"Do not guide this arm by hand: count on it to hold only {push['force']:g} N, and a "
            f"hand easily gives {LIGHT_HAND:g} N. With more, in simulation, {push['failure']}."
        )
    return ""


def _unit_push(settings: Settings, description: str) -> Scenario:
    """The scenario with 1 N, on a plant that is unkind in what the file leaves open."""
    # Without efforts in the states, the load has to be found out first.
    scenario = catalog.build("guide", settings, description, {"push": 1.0, "report_effort": False})
    if not scenario.conditions.geared:
        return scenario
    dry, viscous = settings.per_joint("friction"), settings.per_joint("viscous_friction")
    guessed = scenario.conditions.per_joint("dry_friction", dry)
    low = np.minimum(LOW_FRICTION * settings.per_joint("torque"), guessed)
    dry = np.where(dry > 0.0, dry, low)
    viscous = np.where(viscous > 0.0, viscous, low / settings.per_joint("velocity"))
    friction = {"dry_friction": dry.tolist(), "viscous_friction": viscous.tolist()}
    return replace(scenario, conditions=scenario.conditions.updated(friction))


def _guess(poses: Poses, payload: float) -> float:
    """The force in the worst direction that uses up a joint's torque, or L, in a typical pose."""
    settings, robot, unit = poses.settings, poses.robot, poses.robot.unit_payload()
    samples = [q for q in poses.samples()[:POSES] if poses.room(q) > 0.0] or [poses.resting()]
    levers = np.array([robot.jacobian(q)[:3].T for q in samples])

    gravity = np.array([robot.gravity(q) for q in samples])
    loaded = gravity + payload * np.array([unit.gravity(q) for q in samples])
    spare = settings.per_joint("torque") - np.maximum(np.abs(gravity), np.abs(loaded))
    by_torque = np.median((spare / (np.linalg.norm(levers, axis=2) + TINY)).min(axis=1))

    # As in design/loop/error_model.py, a torque d that grows leaves e = K_i⁻¹ḋ.
    armature, gain = settings.per_joint("armature"), stability.gain_cap(settings)
    inertia = np.array([robot.inertia(q) for q in samples]) + np.diag(armature)
    mobility = np.linalg.pinv(inertia + np.diag(settings.per_joint("rotor_gain") * armature))
    bandwidth = min(settings["gain.load_bandwidth"], stability.LOAD_SHARE * gain)
    errors = mobility @ inertia @ mobility @ levers / (gain * max(bandwidth * touch.PUSH_TIME, 1.0))
    shares = np.linalg.norm(errors / settings.error_bounds()[:, None], 2, axis=(1, 2))
    return float(min(by_torque, 1.0 / (np.median(shares) + TINY)))


def _run(
    settings: Settings,
    description: str,
    scenario: Scenario,
    force: float,
    payload: float,
    progress: Callable[[float], None],
    patient: bool = False,
    cornered: bool = False,
) -> _Outcome:
    """The scenario with `force` times its push. It ends at a failure, and skips time at rest.

    A patient hand waits until the arm floats. The proxy of a cornered arm is never moved after it,
    as if there were a barrier wherever it is thrown.
    """
    skipped, early, largest_error, unit_hand = 0.0, False, 0.0, scenario.touch
    assert unit_hand

    def hand(time: float, tip: Array, velocity: Array) -> Array:
        return force * unit_hand(time + skipped, tip, velocity)

    conditions = replace(scenario.conditions, payload=payload)
    loop = Loop(settings, replace(scenario, conditions=conditions, touch=hand), description)
    if cornered:
        loop.controller.stepper.cascade.trailing_share = math.inf
    speeds = settings.per_joint("velocity")
    fastest = speeds + settings["velocity_uncertainty"]
    if patient:
        skipped = -math.inf
        loop.step()
        while loop.controller.status.mode != "guiding":
            if loop.time > scenario.guided_from + PATIENCE:
                return _Outcome(f"it does not come to rest and float within {PATIENCE:g} s", False)
            loop.step()
        skipped = scenario.guided_from - loop.time
    for begin, end in touch.steady_spans(scenario):
        moved_at = begin
        while (time := loop.time + skipped) < end:
            if time > moved_at + REST_TIME:
                skipped += end - time
                break
            loop.step()
            status, state = loop.controller.status, loop.rig.state
            failure = status.fault
            if status.min_barrier < 0.0:
                failure = f"{status.nearest_barrier} is crossed"
            elif status.velocity_error >= status.velocity_error_bound:
                failure = "the velocity error passes L"
            # It is a fault only if it lasts, and whether it does is chance for a swinging wrist.
            elif (np.abs(state.velocity) > fastest).any():
                failure = "a joint passes its speed limit"
            pushed, floating = time > touch.PUSHES[0][0], status.mode == "guiding"
            if failure:
                return _Outcome(failure, pushed)
            early |= pushed and not floating
            largest_error = max(largest_error, status.velocity_error / status.velocity_error_bound)
            moving = (np.abs(status.proxy_velocity) > REST_SHARE * speeds).any()
            if moving or status.saturated or not floating:
                moved_at = max(time, begin)
        progress(end / scenario.duration)
    return _Outcome("", True, early, largest_error > TRAILING_SHARE - TINY)


def _rounded_down(force: float) -> float:
    """To two digits."""
    if not force:
        return 0.0
    digits = 1 - math.floor(math.log10(force))
    return round(math.floor(force * 10.0**digits + TINY) / 10.0**digits, digits)
