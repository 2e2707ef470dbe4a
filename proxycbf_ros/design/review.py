"""What a set of settings promises, worked out before anything moves."""

import math
from typing import Any

import numpy as np

from proxycbf_ros.arrays import Array, norm, row_norms
from proxycbf_ros.control.assumed_model import Model, needs_urdf
from proxycbf_ros.control.barriers.safe_set import SafeSet
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.limits import TORQUE_SHARE
from proxycbf_ros.control.tool.speeds import limits_tool
from proxycbf_ros.design.loop.velocity_loop import VelocityLoop
from proxycbf_ros.design.standoff import boundary_gradients, rows_of, standoff
from proxycbf_ros.design.survey import Survey
from proxycbf_ros.policy.room import SLACK
from proxycbf_ros.policy.servos import surge_of, units_of
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.fitness import Fitness
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings import stability
from proxycbf_ros.settings.consistency import is_for_shield
from proxycbf_ros.settings.values import Settings

BOUNDARY_POSES = 100
LEAST_GAIN_MARGIN = 1.2
# calibrate leaves so many poses to the checked stop, which slows the arm there.
MEASURED_WEAK_SHARE = 0.05


class Review:
    """`figures` is ready for JSON. A problem makes the settings unfit to run; a warning may."""

    def __init__(self, settings: Settings, description: str, payload: float = 0.0) -> None:
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._settings, self._shielded = settings, is_for_shield(settings)
        self._acceleration = settings.assured_accelerations()
        self._bounds = settings.error_bounds()
        self._calm = settings["cbf.calm_share"] * self._bounds
        self._lower, self._upper = settings.per_joint("lower"), settings.per_joint("upper")
        self._joints = urdf.movable_joints(urdf.parse(description)) if description else {}
        robot = (
            Robot(description, settings["joints"], settings["tip_frame"]) if description else None
        )
        armature = settings.per_joint("armature")
        self._units = units_of(settings, robot)
        survey = Survey(robot, self._lower, self._upper, armature) if robot else None
        self.figures: dict[str, Any] = {
            "stability": None if settings.servoed else self._stability(survey),
            "standoff": self._limit_standoffs(),
            "safe_share": None,
            "torque": None,
        }
        if not settings["cbf.enabled"]:
            self.problems.append("cbf.enabled is false, so no barrier is enforced. Set it true.")
        for (_, kind), (_, text) in Fitness(settings, robot).findings(settings).items():
            (self.problems if kind == "friction" else self.warnings).append(text)
        self._recommend()
        if self._shielded:
            surge = surge_of(settings["servo.rise"], 1.0 / settings["rate"])
            self.figures["shield"] = {
                "speed_limits": settings.per_joint("velocity").tolist(),
                "tool_share": 1.0 / surge if limits_tool(settings) else None,
                "approach": None,
            }
        elif settings.servoed:
            self._compare_lag()
        if robot is None or survey is None:
            skipped = "the model, the barriers and gravity" if needs_urdf(settings) else "gravity"
            self.warnings.append(f"Without a URDF, {skipped} cannot be checked. Give --urdf.")
            return
        self._compare_limits()
        if not settings.servoed:
            self._compare_inertia(Model(settings, robot), survey)
        self._barriers(robot, survey.poses)
        if not settings.servoed:
            self.figures["torque"] = self._torque(survey, payload)

    def _recommend(self) -> None:
        settings = self._settings
        if not (settings["tracking.keep_path"] or self._shielded):
            self.warnings.append(
                "tracking.keep_path is false, so the arm cuts the corners of a plan that is too "
                "fast for it, and slides along barriers. Behind a planner, set it true."
            )
        if (scale := settings["tracking.speed_scale"]) < 1.0:
            self.warnings.append(
                f"tracking.speed_scale is {scale:g}, so the arm starts "
                f"{'slowed' if scale else 'paused'}. It is simulated at full speed."
            )

    def _compare_lag(self) -> None:
        settings = self._settings
        led = stability.LED_SHARE * settings["servo.lag"]
        spare = 1.0 / norm(self._acceleration / self._bounds)
        self.figures["servo"] = {
            "lag": settings["servo.lag"],
            "tolerated_lag": [max(led - spare, 0.0), led + spare],
        }
        if led + spare < settings["servo.lag"]:
            self.warnings.append(
                "With all joints at their acceleration limits, servo.lag would take the velocity "
                "error past L. Lower those limits, or raise velocity_error_bound."
            )

    def _stability(self, survey: Survey | None) -> dict[str, Any]:
        settings = self._settings
        regular = survey is not None and np.linalg.eigvalsh(survey.inertia).min() > 0.0
        loop = VelocityLoop(settings, survey.inertia if survey and regular else None)
        margin, delay = loop.gain_margin(), loop.tolerated_delay()
        if margin < LEAST_GAIN_MARGIN:
            (self.warnings if margin > 1.0 else self.problems).append(
                f"The velocity loop's gain margin is only {margin:.2f}. Lower gain.margin or "
                "gain.load_bandwidth."
            )
        return {
            "gain_cap": stability.gain_cap(settings),
            "gain_margin": margin,
            "delay": settings["delay"],
            "tolerated_delay": delay,
            "tolerated_delay_ms": 1000.0 * delay / settings["rate"],
        }

    def _standoff(self, bounds: Array, gradients: Array) -> Array:
        if self._shielded:  # before its sag, which it learns
            return np.abs(gradients).dot((self._settings["servo.play"] + SLACK) * self._units)
        return standoff(self._settings, self._acceleration, bounds, gradients)

    def _limit_standoffs(self) -> list[dict[str, Any]]:
        distances, widest = (
            self._standoff(bounds, np.eye(len(bounds))) for bounds in (self._calm, self._bounds)
        )
        entries = []
        for name, distance, most, span in zip(
            self._settings["joints"], distances, widest, self._upper - self._lower, strict=True
        ):
            if math.isnan(span):
                continue
            if 2.0 * most >= span:
                self.problems.append(
                    f"The range of {name}, {span:.3g}, is less than its two stand-offs of "
                    f"{most:.3g}. Widen it, or lower velocity_error_bound."
                )
            slides = name in self._joints and self._joints[name].kind == "prismatic"
            entries.append(_standoff_entry(name, np.array([distance]), in_metres=slides))
        return entries

    def _compare_limits(self) -> None:
        for name in self._settings["joints"]:
            joint, key = self._joints[name], f"limits.{name}"
            if self._settings[f"{key}.continuous"] and joint.lower < joint.upper:
                self.warnings.append(f"{key}.continuous is true, but the URDF limits the joint.")
            for kind in ("envelope_deceleration", "envelope_slope"):
                binds = (
                    kind != "envelope_slope" or joint.envelope_slope < self._settings["cbf.slope"]
                )
                allowed, value = getattr(joint, kind), self._settings[f"{key}.{kind}"]
                if binds and allowed > 0.0 and not 0.0 < value <= allowed:
                    self.warnings.append(
                        f"The URDF lowers the speed limit of {name} near its ends. Set "
                        f"{key}.{kind} to {allowed:g}, or run proxycbf init again."
                    )
            known = {
                "lower": max(joint.lower, joint.soft_lower),
                "upper": min(joint.upper, joint.soft_upper),
            }
            known["velocity"] = joint.velocity
            if not self._settings.servoed:
                known["torque"] = joint.effort
            for kind, limit in known.items():
                value = self._settings.get(f"{key}.{kind}", math.nan)
                if (limit - value if kind == "lower" else value - limit) > 1e-6:
                    self.warnings.append(f"{key}.{kind} is {value:g}, beyond the URDF's {limit:g}.")

    def _compare_inertia(self, model: Model, survey: Survey) -> None:
        if np.linalg.eigvalsh(survey.inertia).min() <= 0.0:
            return
        assumed = np.array([model.inertia(q) for q in survey.poses])
        ratio = np.linalg.eigvals(np.linalg.solve(survey.inertia, assumed)).real.max()
        excess = ratio / stability.inertia_ratio(self._settings)
        if excess > 1.02:
            unstable = excess >= self.figures["stability"]["gain_margin"]
            (self.problems if unstable else self.warnings).append(
                f"By the URDF the arm gets {ratio:.3g} times lighter than the model, more than "
                "the gain allows for. Raise model.inertia_ratio, or lower model.inertia_lower."
            )

    def _barriers(self, robot: Robot, poses: Array) -> None:
        settings, safe_set = self._settings, SafeSet(self._settings, robot)
        safe = np.array([safe_set.evaluate(q)[0] for q in poses]) >= 0.0
        self.figures["safe_share"] = float(safe.all(axis=1).mean())
        if not safe.all(axis=1).any():
            worst = safe_set.name(int(safe.sum(axis=0).argmin()))
            self.problems.append(
                f"None of {len(poses)} poses is safe; {worst} is crossed in the most. "
                "Move that barrier, or check its sign and unit."
            )
        for name in settings["barrier_names"]:
            kind = settings[f"barriers.{name}.type"]
            # Obstacles are not known yet, so some small ones at the tip's places stand in.
            balls = [Solid(name, robot.pose(q)[:3, 3], 0.05) for q in poses[-8:]]
            safe_set.set_obstacles(balls if kind == "obstacles" else ())
            rows = rows_of(safe_set, name, poses[0])
            trials = poses[: BOUNDARY_POSES if len(rows) else 0]
            gradients = boundary_gradients(safe_set, rows, trials, self._lower, self._upper)
            if not len(gradients):
                self.warnings.append(f"The arm never meets the edge of {name}. Is its unit right?")
                continue
            distances = self._standoff(self._calm, gradients)
            if unitless := kind in ("quadric", "python", "tilt"):
                distances = distances / row_norms(gradients)
            self.figures["standoff"].append(_standoff_entry(name, distances, not unitless))

    def _torque(self, survey: Survey, payload: float) -> dict[str, Any]:
        settings = self._settings
        limits, load = settings.per_joint("torque"), survey.static_load(payload)
        allowed = (1.0 - settings["cbf.torque_reserve"]) * limits
        inertia = np.diagonal(survey.loaded_inertia(payload), axis1=1, axis2=2)
        weak = load + inertia * settings["cbf.braking"] * self._acceleration > TORQUE_SHARE * limits
        avoided = (load > allowed) & (settings["model.level"] == "urdf")
        joints = []
        for index, name in enumerate(settings["joints"]):
            unguarded = float((weak[:, index] & ~avoided.any(axis=1)).mean())
            joints.append(
                {
                    "joint": name,
                    "limit": float(limits[index]),
                    "peak_load": float(load[:, index].max()),
                    "heaviest_pose": survey.poses[load[:, index].argmax()].round(3).tolist(),
                    "avoided_share": float(avoided[:, index].mean()),
                    "weak_share": unguarded,
                }
            )
            if avoided[:, index].all() or (load[:, index] > limits[index]).all():
                self.problems.append(f"{name} is overloaded in every pose; check its torque limit.")
            elif unguarded > (MEASURED_WEAK_SHARE if settings["model.damping_ratio"] else 0.0):
                self.warnings.append(
                    f"With {payload:g} kg, gravity leaves {name} too little torque to brake as "
                    f"planned in {unguarded:.1%} of poses. Lower limits.{name}.acceleration, or "
                    "give init that --payload."
                )
        largest = survey.largest_payload(allowed)
        return {
            "payload": payload,
            "full_reach_payload": largest if math.isfinite(largest) else None,
            "joints": joints,
        }


def _standoff_entry(name: str, distances: Array, in_metres: bool) -> dict[str, Any]:
    scale = 1000.0 if in_metres else 1.0
    return {
        "barrier": name,
        "typical": scale * float(np.median(distances)),
        "largest": scale * float(distances.max()),
        "unit": "mm" if in_metres else "rad",
    }
