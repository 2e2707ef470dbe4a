"""Arms drawn from a seed: a URDF, what init is told, and the plant that it is not told of."""

from dataclasses import dataclass

import numpy as np

from proxycbf_ros.design.request import Request
from proxycbf_ros.robot.model import Robot

RATES = (100.0, 250.0, 500.0, 1000.0)


@dataclass(frozen=True)
class RandomArm:
    urdf: str
    request: Request
    conditions: dict
    payload_share: float  # of what init promises
    summary: dict


def random_arm(seed):
    random = np.random.default_rng([seed, 11])

    def spread(low, high, size=None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    count, length, speed = int(random.integers(2, 9)), spread(0.4, 1.5), spread(1.0, 10.0)
    kinds = random.choice(["revolute", "continuous", "prismatic"], count, p=[0.75, 0.15, 0.1])
    slides = kinds == "prismatic"
    lengths = spread(0.3, 1.0, count) * 0.85 ** np.arange(count)
    lengths *= length / lengths.sum()
    masses = spread(0.6, 1.4, count) * 0.75 ** np.arange(count)
    masses *= spread(4.0, 20.0) * length**1.5 / masses.sum()
    velocity = np.where(slides, spread(0.2, 1.0, count), speed * spread(0.8, 1.25, count))
    upper = np.where(slides, length * spread(0.1, 0.3, count), random.uniform(1.2, 3.0, count))
    lower = -upper * random.uniform(0.6, 1.0, count)
    turned = np.cumsum(random.choice([1, 2], count)) + random.integers(3)
    axes = np.eye(3)[turned % 3] + random.normal(0, 0.15, (count, 3)) * (random.random() < 0.3)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    offsets = random.normal(0.0, 0.03 * length, (count, 2))
    shape = kinds, axes, offsets, lengths, masses, lower, upper, np.minimum(velocity, 10.0)

    # The motors are sized for the links, from barely holding them to six times that.
    joints = [f"j{k}" for k in range(count)]
    robot = Robot(_urdf(*shape, np.ones(count)), joints, "tool")
    poses, strength = random.uniform(lower, upper, (200, count)), spread(1.2, 6.0)
    inertia = np.array([robot.inertia(q).diagonal() for q in poses])
    load = np.abs([robot.gravity(q) for q in poses]).max(axis=0)
    load = np.maximum(load, 2.0 * inertia.max(axis=0) * velocity)
    load = np.maximum(load, 0.1 * load[~slides].max(initial=0.0))
    torque = strength * load * spread(1.0, 1.4, count)

    rate, delay = float(random.choice(RATES)), int(random.integers(1, 4))
    noise, geared = float(spread(0.001, 0.008)), bool(random.random() < 0.6)
    told = {"delay": float(delay), "velocity_noise": noise}
    told["floor"] = float(-0.1 * length * random.random())
    told["self_collision"] = bool(random.random() < 0.2)
    told["gravity_compensated"] = bool(random.random() < 0.2)
    told["torque_rate"] = (0.0,) if random.random() < 0.25 else None
    conditions = {"seed": seed, "report_effort": bool(random.random() < 0.8)}
    if geared:
        # Real rotors have 0.001 to 0.017 kg·m² for each N·m, and from 5 % of their link's inertia.
        rotor = torque * spread(0.002, 0.015) * spread(0.6, 1.6, count)
        rotor = np.maximum(rotor, 0.05 * inertia.mean(axis=0))
        rotor = np.where(slides, inertia.mean(axis=0) * spread(0.2, 2.0, count), rotor)
        dry = torque * spread(0.01, 0.04) * spread(0.8, 1.25, count)
        told["armature"] = tuple(rotor.tolist())
        conditions |= {
            "armature_error": float(random.uniform(-0.2, 0.2)),
            "stiffness": (torque * spread(110.0, 580.0, count) * (1 + 9 * slides)).tolist(),
            "damping_ratio": float(spread(0.1, 0.5)),
            "link_velocity": bool(random.random() < 0.5),
            "dry_friction": dry.tolist(),
            "viscous_friction": (dry * spread(0.3, 3.0) / velocity).tolist(),
        }
    summary = {"joints": count, "slides": int(slides.sum()), "rate": rate, "geared": geared}
    summary |= {"speed": round(float(speed), 1), "strength": round(float(strength), 1)}
    share = 1.0 if random.random() < 0.6 else float(random.random())
    return RandomArm(_urdf(*shape, torque), Request(rate, **told), conditions, share, summary)


def _urdf(kinds, axes, offsets, lengths, masses, lower, upper, velocity, torque):
    parts, parent, height = ['<robot name="random"><link name="base"/>'], "base", 0.1
    for k, (length, mass) in enumerate(zip(lengths, masses, strict=True)):
        radius = 0.04 * lengths.sum() * 0.9**k
        across, along = mass * (3 * radius**2 + length**2) / 12, mass * radius**2 / 2
        parts.append(f"""
<joint name="j{k}" type="{kinds[k]}"><parent link="{parent}"/><child link="l{k}"/>
  <origin xyz="{offsets[k, 0]} {offsets[k, 1]} {height}"/>
  <axis xyz="{" ".join(map(str, axes[k]))}"/>
  <limit lower="{lower[k]:.3f}" upper="{upper[k]:.3f}" effort="{torque[k]:.3g}"
         velocity="{velocity[k]:.3g}"/></joint>
<link name="l{k}"><inertial><origin xyz="0 0 {length / 2}"/><mass value="{mass}"/>
  <inertia ixx="{across}" iyy="{across}" izz="{along}" ixy="0" ixz="0" iyz="0"/></inertial>
  <collision><origin xyz="0 0 {length / 2}"/><geometry>
    <cylinder radius="{radius}" length="{0.7 * length}"/></geometry></collision></link>""")
        parent, height = f"l{k}", length
    parts.append(f"""
<joint name="mount" type="fixed"><parent link="{parent}"/><child link="tool"/>
  <origin xyz="0 0 {height}"/></joint><link name="tool"/></robot>""")
    return "".join(parts)
