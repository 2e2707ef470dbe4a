"""What `proxycbf init` is told beside the URDF."""

from collections.abc import Sequence
from dataclasses import dataclass

from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.settings import schema
from proxycbf_ros.settings.entry import Setting

SERVO_LAG = next(setting for setting in schema.GENERAL if setting.name == "servo.lag")


@dataclass(frozen=True)
class Request:
    """What a URDF does not say. A sequence has one value for all joints, or one for each."""

    rate: float  # Hz
    armature: Sequence[float] = (0.0,)
    joints: Sequence[str] = ()
    tip: str = ""
    delay: float = 2.0  # periods
    velocity_noise: float = 0.005  # rad/s
    torque_rate: Sequence[float] | None = None
    payload: float | None = None  # kg
    stiffness: Sequence[float] | None = None  # 0 is rigid
    dry_friction: Sequence[float] | None = None
    viscous_friction: Sequence[float] | None = None
    gravity_compensated: bool = False
    self_collision: bool = False
    floor: float | None = None  # m
    interface: str = "effort"  # if empty, the driver decides
    servo_lag: float | None = None  # s
    table: float | None = None  # m
    urdf_arguments: Sequence[str] = ()  # for xacro, each as name:=value
    mass: float | None = None  # kg, of all that the URDF describes
    lower: Sequence[float] | None = None
    upper: Sequence[float] | None = None
    velocity_limit: Sequence[float] | None = None
    torque_limit: Sequence[float] | None = None
    joint_limits: str = ""  # a MoveIt joint_limits.yaml
    driver: str = "none"  # "auto" reads the URDF's <ros2_control>
    shield: bool = False
    servo_play: float | None = None  # rad
    servo_sag: float | None = None  # rad
    max_speed: float = 0.0  # m/s, of the tool

    @property
    def for_shield(self) -> bool:
        return self.shield or self.rate < schema.LEAST_LOOP_RATE


def check_request(request: Request) -> None:
    general = {setting.name: setting.bounds for setting in schema.GENERAL}
    for flag, value, unit, bounds in (
        ("--rate", request.rate, "Hz", general["rate"]),
        ("--delay", request.delay, "periods", general["delay"]),
        ("--velocity-noise", request.velocity_noise, "rad/s", (0.0, 0.1)),
        ("--payload", request.payload or 0.0, "kg", (0.0, 1000.0)),
        ("--servo-lag", request.servo_lag or 0.0, "s", SERVO_LAG.bounds),
        ("--servo-play", request.servo_play or 0.0, "rad", general["servo.play"]),
        ("--servo-sag", request.servo_sag or 0.0, "rad", general["servo.sag"]),
        ("--max-speed", request.max_speed, "m/s", general["tool.max_speed"]),
        ("--floor", request.floor or 0.0, "m", (-10.0, 10.0)),
        ("--table", request.table or 0.0, "m", (-10.0, 10.0)),
        ("--mass", 1.0 if request.mass is None else request.mass, "kg", (0.01, 10000.0)),
    ):
        Setting(flag, "float", None, "", unit, bounds).parse(value)
    Setting("--joints", "strings", None, "").parse(request.joints)
    if request.interface:
        Setting("--interface", "string", None, "", choices=schema.INTERFACES).parse(
            request.interface
        )


def check_interface(request: Request) -> None:
    """Once that is settled."""
    slow = f"a --rate under {schema.LEAST_LOOP_RATE:g}"
    if request.for_shield and request.interface != "position":
        raise ProxyCbfError(f"With --shield, or {slow}, only --interface position works.")
    if not request.for_shield and (request.servo_play, request.servo_sag) != (None, None):
        raise ProxyCbfError(f"--servo-play and --servo-sag need --shield, or {slow}.")
    if request.interface == "effort" and request.servo_lag is not None:
        raise ProxyCbfError("--servo-lag needs --interface velocity or position.")
    if request.interface != "effort" and (request.gravity_compensated or request.torque_rate):
        raise ProxyCbfError("--gravity-compensated and --torque-rate need --interface effort.")
