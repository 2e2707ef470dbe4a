"""Checks between settings that are each valid alone."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from proxycbf_ros.settings import sphere_rows, stability
from proxycbf_ros.settings.schema import LEAST_LOOP_RATE
from proxycbf_ros.settings.words import named_spheres, split_pair

Values = Mapping[str, Any]


def inconsistencies(values: Values) -> Iterator[str]:
    """One message for every combination that cannot work."""
    if not values["joints"]:
        yield "joints is empty; name at least one joint."
        return
    yield from _description(values)
    yield from _limits(values)
    yield from _barriers(values)
    yield from _people(values)
    yield from _model(values) if values["command_interface"] == "effort" else _servo(values)
    yield from _shield(values) if is_for_shield(values) else _loop_stability(values)


def is_for_shield(values: Values) -> bool:
    return values["clock"] == "shield" or values["rate"] < LEAST_LOOP_RATE


def _shield(values: Values) -> Iterator[str]:
    if values["command_interface"] != "position":
        yield (
            f"rate is {values['rate']:g} and clock is {values['clock']}, so the file is for a "
            f"Shield, which sends positions. Set command_interface to position, or give a rate of "
            f"at least {LEAST_LOOP_RATE:g} and another clock."
        )


def _limits(values: Values) -> Iterator[str]:
    for joint in values["joints"]:
        key = f"limits.{joint}"
        if not values[f"{key}.continuous"] and values[f"{key}.lower"] >= values[f"{key}.upper"]:
            yield (
                f"{key}.lower is {values[f'{key}.lower']:g}; allowed: less than "
                f"{key}.upper, which is {values[f'{key}.upper']:g}."
            )
        scale = values[f"{key}.error_scale"]
        allowance = values["velocity_error_bound"] * scale + values["velocity_uncertainty"]
        if values[f"{key}.velocity"] <= allowance and not is_for_shield(values):
            yield (
                f"{key}.velocity is {values[f'{key}.velocity']:g}; allowed: more than "
                f"velocity_error_bound{' · error_scale' * (scale != 1.0)} + velocity_uncertainty, "
                f"which is {allowance:g}."
            )
        if values[f"{key}.velocity"] <= values[f"{key}.speed_margin"]:
            yield (
                f"{key}.velocity is {values[f'{key}.velocity']:g}; allowed: more than "
                f"{key}.speed_margin, which is {values[f'{key}.speed_margin']:g}."
            )
        if values[f"{key}.stiffness"] and not values[f"{key}.armature"]:
            yield f"{key}.stiffness needs a rotor on the spring; set {key}.armature too."
    if len(values["tracking.posture"]) not in (0, len(values["joints"])):
        yield f"tracking.posture is {list(values['tracking.posture'])}; allowed: one value a joint."
    if values["guard.timeout"] * values["rate"] < 4 and not is_for_shield(values):
        yield (
            f"guard.timeout is {values['guard.timeout']:g}; allowed: at least four periods, "
            f"{4 / values['rate']:g} s."
        )


def _barriers(values: Values) -> Iterator[str]:
    kinds = (
        (values[f"barriers.{k}.type"], values.get(f"barriers.{k}.whole_arm"))
        for k in values["barrier_names"]
    )
    if values["body.other_links"] and ("obstacles", True) not in kinds:
        yield "body.other_links needs a barrier of type obstacles with whole_arm; add one."
    for link in (*values["body.links"], *values["body.other_links"]):
        numbers = values[f"body.spheres.{link}"]
        if not numbers or len(numbers) % 4 or min(numbers[3::4]) < 0:
            yield (
                f"body.spheres.{link} is {list(numbers)}; allowed: x, y, z and a radius of at "
                "least 0 for each sphere."
            )
    yield from sphere_rows.hull_problems(values)
    for name in values["barrier_names"]:
        key = f"barriers.{name}"
        if values.get(f"{key}.whole_arm") and not values["body.links"]:
            yield f"{key}.whole_arm needs body.links and body.spheres; proxycbf init fits them."
        if values[f"{key}.type"] == "plane" and not any(values[f"{key}.normal_{a}"] for a in "xyz"):
            yield f"{key}.normal_x, _y and _z are all 0; point the normal at the safe side."
        for part in ("axis", "direction") * (values[f"{key}.type"] == "tilt"):
            if not any(values[f"{key}.{part}_{a}"] for a in "xyz"):
                yield f"{key}.{part}_x, _y and _z are all 0; set one, such as {part}_z: 1."
        for pair in values.get(f"{key}.pairs", ()):
            if not split_pair(pair, values["body.links"]):
                yield f"{key}.pairs has {pair!r}; allowed: two links of body.links and a space."
        if values[f"{key}.type"] == "self_collision":
            yield from sphere_rows.problems(key, values)
        for entry in values.get(f"{key}.skip", ()):
            if not named_spheres(entry, values)[1]:
                yield (
                    f"{key}.skip has {entry!r}; allowed: a link of body.links, alone or with the "
                    "x, y and z of one of its spheres."
                )


def _people(values: Values) -> Iterator[str]:
    if values["people.cloud"] and not values["scene.point_cloud"]:
        yield "people.cloud needs a camera; set scene.point_cloud."


def _description(values: Values) -> Iterator[str]:
    for argument in values["urdf_arguments"]:
        if argument.strip().find(":=") < 1:
            yield f"urdf_arguments has {argument!r}; allowed: name:=value."
    for link in values["model.estimated_links"]:
        numbers = values[f"model.inertials.{link}"]
        if len(numbers) != 10 or min(numbers[k] for k in (0, 4, 7, 9)) <= 0.0:
            yield (
                f"model.inertials.{link} is {list(numbers)}; allowed: mass, x, y, z, ixx, ixy, "
                "ixz, iyy, iyz and izz, with the mass, ixx, iyy and izz above 0."
            )


def _model(values: Values) -> Iterator[str]:
    if values["model.level"] == "bound":
        lower, upper = values["model.inertia_lower"], values["model.inertia_upper"]
        if not 0 < lower <= upper:
            yield (
                f"model.inertia_lower is {lower:g} and model.inertia_upper is {upper:g}; "
                "level bound needs 0 < lower ≤ upper."
            )
    if values["model.level"] == "constant":
        count, numbers = len(values["joints"]), values["model.inertia"]
        if len(numbers) not in (count, count**2):
            yield f"model.inertia is {list(numbers)}; allowed: {count} or {count**2} numbers."
            return
        matrix = stability.constant_inertia(values)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            yield f"model.inertia is {list(numbers)}; allowed: symmetric and positive definite."


def _servo(values: Values) -> Iterator[str]:
    keys = [f"limits.{joint}" for joint in values["joints"]]
    reflexes = [f"{key}.reflex_{kind}" for key in keys for kind in ("acceleration", "jerk")]
    if 0 < len(unset := [name for name in reflexes if not values[name]]) < len(reflexes):
        yield f"{', '.join(unset)} is 0; give every joint both reflex limits, or none any."
    for key in keys:
        if 0.0 < (most := values[f"{key}.reflex_acceleration"]) < values[f"{key}.acceleration"]:
            yield (
                f"{key}.acceleration is {values[f'{key}.acceleration']:g}, which would trip the "
                f"arm; allowed: at most {key}.reflex_acceleration, which is {most:g}."
            )
    for name in ("compliance.tip_stiffness", "compliance.joint_stiffness", "contact.force_limit"):
        if values[name]:
            yield (
                f"{name} is {values[name]:g}, which needs command_interface effort; allowed with "
                f"{values['command_interface']}: 0."
            )


def _loop_stability(values: Values) -> Iterator[str]:
    period = 1.0 / values["rate"]
    outer = stability.critical_gain(period, values["delay"])
    ceilings = {
        "tracking.velocity_gain": (0.5 * outer, "this rate and delay"),
        "tracking.position_gain": (values["tracking.velocity_gain"] ** 2, "this velocity gain"),
        "cbf.rate": (0.25 / period, "this rate"),
        "cbf.slope": (0.25 / period, "this rate"),
    }
    if values["command_interface"] != "effort":  # a servo rests where the curve is far flatter
        del ceilings["cbf.slope"]
    for name, (ceiling, reason) in ceilings.items():
        if values[name] > ceiling:
            yield (
                f"{name} is {values[name]:g}, which could be unstable for {reason}; "
                f"allowed: at most {ceiling:.4g}."
            )
