"""Every setting, once. ROS parameters, validation and docs/parameters.md come from here."""

from proxycbf_ros.settings.entry import Setting

FORMAT_VERSION = 1
INTERFACES = ("effort", "velocity", "position")
LEAST_LOOP_RATE = 50.0  # Hz, for a Controller's own loop
NO_TORQUE_LIMIT = 1e5  # the default on a servo
JAM_TIME = 0.005  # s. Until the fault, a blocked joint drags the free ones along
RENAMED = {"controller_manager.effort_controller": "controller_manager.command_controller"}
SIM_TIME = Setting("use_sim_time", "bool", False, "Declared by rclpy, on every node.")


def _live(
    name: str, default: float | None, unit: str, lowest: float, highest: float, text: str
) -> Setting:
    return Setting(name, "float", default, text, unit, (lowest, highest), live=True)


def _fixed(
    name: str, default: float | None, unit: str, lowest: float, highest: float, text: str
) -> Setting:
    return Setting(name, "float", default, text, unit, (lowest, highest))


def _vector(prefix: str, default: float, unit: str, extent: float, text: str) -> list[Setting]:
    return [
        _live(f"{prefix}_{axis}", default, unit, -extent, extent, f"{text}, {axis}.")
        for axis in "xyz"
    ]


# fmt: off
GENERAL = [
    Setting("format_version", "int", FORMAT_VERSION, "Version of the parameter file's format.",
            bounds=(1, FORMAT_VERSION)),
    Setting("joints", "strings", None, "The controlled joints, in the order of the command array."),
    Setting("command_interface", "string", "effort",
            "What a command is. With velocity or position, the arm's own servo follows it, and "
            "model.*, gain.* and the torques are not used.", choices=INTERFACES),
    _fixed("rate", 1000.0, "Hz", 10.0, 10000.0,
           f"Control rate. Under {LEAST_LOOP_RATE:g}, the file is for a Shield."),
    Setting("autostart", "bool", False, "Configure and activate without a lifecycle manager."),
    Setting("clock", "string", "joint_states",
            "What starts a step: a joint state and its stamp, a timer, or a call of a Shield.",
            choices=("joint_states", "timer", "shield")),
    Setting("urdf", "string", "",
            "URDF or xacro file, as a path or package:// URL. If empty, the node reads the "
            "robot_description topic when it needs a URDF."),
    Setting("urdf_arguments", "strings", (),
            "Arguments of a xacro file, each as name:=value. In a value, $(dirname) is the "
            "parameter file's folder, and $(find package) a package's."),
    Setting("tip_frame", "string", "",
            "Frame that follows poses and twists and carries the payload. If empty, the link "
            "of the last joint."),
    _live("delay", 2.0, "periods", 0.0, 50.0,
          "Time from a state's stamp until its command acts. Sets the gain cap."),
    _live("velocity_error_bound", 0.3, "rad/s", 0.01, 2.0,
          "L: bound on the norm of measured less proxy velocity, each joint's over its "
          "error_scale. Barriers leave room for it."),
    _live("velocity_uncertainty", 0.05, "rad/s", 0.0, 1.0,
          "D1: bound on the norm of the error of the measured velocity."),

    Setting("model.level", "string", "urdf",
            "What the controller knows: two bounds on the inertia, one rough inertia matrix, "
            "or the URDF's dynamics.", choices=("bound", "constant", "urdf")),
    Setting("model.inertia", "floats", (),
            "Level constant: the matrix W, as its diagonal or row by row.", "kg·m²"),
    _fixed("model.inertia_ratio", 1.5, "", 1.0, 1000.0,
           "ρ, levels constant and urdf: how many times lighter than W the arm can be."),
    _fixed("model.inertia_upper", 0.0, "kg·m²", 0.0, 1e5,
           "λ2, level bound: upper bound on the eigenvalues of the inertia matrix."),
    _fixed("model.inertia_lower", 0.0, "kg·m²", 0.0, 1e5,
           "λ1, level bound: lower bound on the eigenvalues of the inertia matrix."),
    _fixed("model.payload", 0.0, "kg", 0.0, 1000.0,
           "The heaviest unknown load at the tip that the file is made for. Up to this, the "
           "estimated one is fed forward."),
    Setting("model.estimated_links", "strings", (),
            "Links that have an entry under model.inertials."),
    _fixed("model.mass_error", 0.0, "", 0.0, 0.9,
           "Share by which each link's mass may be off, for check, simulate and calibrate."),
    Setting("model.predict", "bool", False,
            "Take the model's terms at the state that the arm will have when the command acts."),
    Setting("model.gravity_compensated", "bool", False,
            "The arm adds gravity torque itself, as Franka and UR arms do."),
    Setting("model.seed_from_effort", "bool", True,
            "Start from the efforts in joint_states. Turn it off if they are not torques."),
    _fixed("model.damping_ratio", 0.0, "", 0.0, 2.0,
           "Of the least damped rotor on its gearbox, for check and simulate. 0 is unknown."),
    Setting("model.velocity_sensor", "string", "unknown",
            "The side of the gearboxes that velocity is sensed on, for check and simulate.",
            choices=("unknown", "rotor", "link")),

    _live("gain.margin", 0.7, "", 0.05, 0.9,
          "The gain cap N_max, as a share of the gain at which the sampled loop turns unstable."),
    _live("gain.base", 0.5, "", 0.05, 1.0, "k1: the least gain, as a share of the cap."),
    _live("gain.leak", 1.0, "1/s", 0.01, 20.0, "γθ: rate at which the adapted gains decay."),
    _live("gain.adaptation", 1.0, "", 0.1, 1000.0,
          "How many times faster than in the paper the gains adapt and decay."),
    _fixed("gain.ceiling", 0.0, "1/s", 0.0, 10000.0,
           "Highest gain that the drives' resonance allows, whatever the delay. 0 means none."),
    _fixed("gain.link_filter_time", 0.0, "s", 0.0, 0.05,
           "Time constant of a second-order low-pass that keeps the feedback through W away "
           "from the drives' resonance. rotor_gain bypasses it."),
    _live("gain.load_bandwidth", 20.0, "rad/s", 0.5, 200.0,
          "ωi: bandwidth of the load estimate. It is held under half the gain."),
    _live("gain.filter_time", 0.0, "s", 0.0, 0.02,
          "Time constant of the low-pass on the velocity error. Lowers noise and the gain cap."),

    _live("servo.lag", 0.02, "s", 0.0, 0.5,
          "How far the arm's own servo lags its commands, beyond delay."),
    _live("servo.tolerance", 0.02, "rad", 0.001, 1.0,
          "A joint that is further from its command than this, and than its lag explains, is a "
          "fault."),
    _live("servo.play", 0.012, "rad", 0.0, 0.2,
          "Shield: how far backlash, dead band and the encoder's steps can leave a joint off."),
    _live("servo.sag", 0.08, "rad", 0.0, 0.5,
          "Shield: how far a load can pull a joint from its command."),
    _live("servo.overshoot", 0.5, "", 0.0, 1.0,
          "Shield: share of a command's step by which a joint can swing past it."),
    _live("servo.rise", 0.008, "s", 0.001, 2.0,
          "Shield: a command's step over the highest speed that it gives a joint. The tool's "
          "limits allow for that peak."),
    _fixed("servo.torque_share", 0.0, "", 0.0, 1.0,
           "The arm slows where its URDF, with model.payload, would need more than this share of "
           "a torque limit. 0 leaves torques out."),

    _live("tracking.position_gain", 100.0, "1/s²", 1.0, 2500.0, "α1 of the nominal law."),
    _live("tracking.velocity_gain", 20.0, "1/s", 1.0, 200.0, "α2 of the nominal law."),
    _live("tracking.rise_time", 0.04, "s", 0.005, 0.2,
          "Time that a reference takes to reach full acceleration. Barriers may act faster."),
    _live("tracking.damping", 0.03, "m", 0.005, 0.5,
          "Least damping of the Jacobian's inverse for poses and twists."),
    Setting("tracking.posture", "floats", (),
            "Joint positions that a redundant arm prefers under a pose target. If empty, those "
            "at the first target.", "rad"),
    Setting("tracking.orientation", "string", "auto",
            "Whether a pose target's orientation is followed. auto does so on six joints or more.",
            choices=("auto", "always", "never")),
    Setting("tracking.twist_on_line", "bool", False,
            "A twist that meets a barrier or a joint limit stops on its line, and does not slide."),
    _live("tracking.command_timeout", 0.1, "s", 0.01, 2.0,
          "A velocity, twist or nominal torque turns into a hold after this time."),
    _live("tracking.blocked_time", 0.0, "s", 0.0, 60.0,
          "A trajectory or a pose that a barrier holds up for this long ends as blocked, and the "
          "arm holds. 0 waits for ever."),
    Setting("tracking.keep_path", "bool", False,
            "A trajectory loses time and not its path: it slows where the arm cannot keep up, and "
            "waits at a barrier. Otherwise it keeps its time, cuts corners and slides."),
    _live("tracking.path_tolerance", 0.1, "rad", 0.001, 3.0,
          "A trajectory whose path the arm leaves by more than this, each joint's distance over "
          "its error_scale, ends as strayed."),
    _live("tracking.speed_scale", 1.0, "", 0.0, 1.0,
          "Slows trajectories and streams along their paths, and caps other motion at this share "
          "of the speed limits. 0 pauses."),
    Setting("tracking.speed_slider", "string", "",
            "Topic of the arm's own speed slider, in percent, such as a UR's "
            "speed_scaling_state_broadcaster/speed_scaling. Empty is none."),
    Setting("tracking.extrapolate", "bool", True,
            "A stream of targets is carried on beyond the newest one. That saves its lag, and is "
            "right only if it is smooth, stamped, and not built on the measured state."),
    _live("tracking.max_jump", 0.0, "m", 0.0, 2.0,
          "A pose that is further than this from the one before it in a stream is refused. A "
          "radian counts as 0.3 m. 0 takes any."),

    _live("compliance.tip_stiffness", 0.0, "N/m", 0.0, 5000.0,
          "Of a spring between the tip and a pose or twist reference. 0 is stiff."),
    _live("compliance.rotation_stiffness", 0.0, "N·m/rad", 0.0, 500.0,
          "Of that spring, against turning the tip. 0 is tip_stiffness times (0.3 m)²."),
    _live("compliance.tip_damping_ratio", 1.0, "", 0.2, 3.0, "Of that spring. 1 is critical."),
    _live("compliance.joint_stiffness", 0.0, "N·m/rad", 0.0, 5000.0,
          "Of a spring between each joint and a trajectory or joint velocity. 0 is stiff."),
    _live("compliance.joint_damping_ratio", 1.0, "", 0.2, 3.0, "Of those springs. 1 is critical."),
    _live("guiding.damping", 4.0, "1/s", 0.0, 30.0,
          "Rate at which a guided arm that is let go slows down, friction aside."),
    _live("contact.force_limit", 0.0, "N", 0.0, 1000.0,
          "In stiff tracking, a larger outside force stops the arm, which backs off. 0 is none."),
    Setting("contact.back_off", "bool", False,
            "The arm also backs off from what has blocked it, or cost it the bound L."),

    _live("tool.max_speed", 0.0, "m/s", 0.0, 10.0,
          "Of the tip, tool.links and what is held. 0 is none. No certified safety function."),
    _live("tool.max_turn_rate", 0.0, "rad/s", 0.0, 20.0, "Likewise, for their turning."),
    Setting("tool.links", "strings", (), "Links whose origins have the tip's speed limits too."),
    _live("tool.error_share", 0.1, "", 0.05, 1.0,
          "Share of D1 + L that the tool's speed limits leave room for at a steady speed."),
    Setting("zone_names", "strings", (), "Names of the entries under zones."),

    Setting("people.namespaces", "strings", (), "Markers in these namespaces are people."),
    Setting("people.cloud", "bool", False, "All that scene.point_cloud shows is people."),
    _live("people.speed", 1.6, "m/s", 0.1, 5.0, "How fast a person may approach."),
    _live("people.margin", 0.1, "m", 0.0, 2.0, "How far a person may reach beyond what is seen."),
    _fixed("people.timeout", 0.3, "s", 0.02, 2.0, "A tracker is silent after this time."),

    Setting("cbf.enabled", "bool", True,
            "False measures the barriers but does not enforce them. For simulation only."),
    _live("cbf.slope", 60.0, "1/s", 1.0, 200.0,
          "λ: allowed approach speed per unit of distance, right at a barrier."),
    _live("cbf.rate", 60.0, "1/s", 1.0, 250.0, "γ: how late and how abruptly braking starts."),
    _live("cbf.braking", 0.5, "", 0.1, 0.8,
          "Share of the acceleration limits that braking is planned with. The rest is reserve."),
    _live("cbf.recovery_speed", 0.05, "rad/s", 0.01, 1.0,
          "Speed, beyond D1 + L, at which an arm outside the safe set returns."),
    _fixed("cbf.calm_share", 1.0, "", 0.4, 1.0,
           "Share of L that barriers leave room for while a stiff arm is slow and its error "
           "small. Less comes nearer, and a smaller sudden push gets through."),
    _live("cbf.torque_reserve", 0.12, "", 0.0, 0.5,
          "Level urdf: share of each torque limit that the static load must leave for braking."),

    Setting("barrier_names", "strings", (), "Names of the entries under barriers."),
    Setting("body.links", "strings", (), "Links that have an entry under body.spheres."),
    Setting("body.hulls", "strings", (),
            "Corners of convex hulls, each as 'link part x y z radius' in m in the link's frame. "
            "Each part is one hull, grown by its radius. They guard against planes and solids."),
    Setting("body.replaced", "strings", (),
            "The body.spheres that those hulls stand in for, each as 'link x y z radius'. Any "
            "other, such as a tool's, is guarded too."),
    Setting("body.other_links", "strings", (),
            "Links with such an entry that other joints move, such as a second arm's. They are "
            "obstacles, placed by those joints' states."),
    Setting("body.other_states", "string", "",
            "Topic with the states of those joints and of the fingers. If empty, joint_states."),
    _fixed("body.other_timeout", 0.2, "s", 0.01, 10.0,
           "A longer time without their states is a fault, or for fingers no reading."),

    Setting("scene.planning_scene", "string", "",
            "Topic of MoveIt's planning scene, usually monitored_planning_scene. Empty is none."),
    Setting("scene.point_cloud", "string", "",
            "Topic of a depth camera's PointCloud2. Empty is none."),
    _fixed("scene.timeout", 0.3, "s", 0.1, 60.0,
           "A cloud, a transform or the scene node's last message is out of date at this age."),
    _fixed("scene.silent_speed", 0.0, "", 0.0, 1.0,
           "Share of the speed limits that is left while the camera or the scene node is silent. "
           "0 stops the arm with a fault."),
    _fixed("scene.cloud_padding", 0.02, "m", 0.0, 0.5,
           "Points this near to the arm's spheres are taken for the arm itself."),
    Setting("scene.cloud_boxes", "int", 24,
            "Boxes that cover a cloud. More fit it better, and make a step slower.",
            bounds=(4, 128)),
    Setting("scene.least_points", "int", 0,
            "A cloud with fewer valid points is a blind camera's. 0 is 2 % of the largest cloud "
            "so far, and at least 100.", bounds=(0, 4_000_000)),

    _fixed("faults.state_timeout", 0.05, "s", 0.0, 10.0,
           "Wall time without a state after which the node brakes open-loop. 0 turns this off, "
           "for a simulator in lockstep."),
    _fixed("faults.state_gap", 0.1, "s", 0.01, 10.0,
           "A longer gap between the stamps of two states is a fault."),
    _fixed("faults.error_time", 0.05, "s", 0.0, 10.0,
           "A velocity error past L for this long is a fault. 0 only reports it."),
    _fixed("faults.jam_time", -1.0, "s", -1.0, 10.0,
           "A joint that is blocked for this long, with the error past L, is a fault. 0 turns "
           f"this check off. Below 0 it is {JAM_TIME:g}, or faults.error_time if that is less."),
    _fixed("faults.speed_time", -1.0, "s", -1.0, 10.0,
           "A joint that is past its speed limit for this long is a fault. 0 turns this check "
           "off. Below 0 it is faults.error_time."),
    _fixed("faults.sensor_time", 0.0, "s", 0.0, 10.0,
           "Velocities that contradict the positions for this long are a fault. With 0 they are "
           "one only in place of a fault that would blame the arm."),
    _fixed("faults.saturation_time", 0.15, "s", 0.0, 10.0,
           "A torque at its limit for this long is a fault. 0 only reports it."),
    _fixed("faults.infeasible_time", 0.3, "s", 0.0, 10.0,
           "Barriers that cannot all be met for this long are a fault. 0 only reports it."),
    _fixed("guard.timeout", 0.02, "s", 0.004, 1.0,
           "The guard takes over when states go unanswered for this long, by their stamps."),
    _fixed("watchdog.bridge_time", 0.2, "s", 0.01, 2.0,
           "With the watchdog, a gap in states or commands is no fault up to this long. It "
           "stretches the three timeouts above."),

    Setting("controller_manager.name", "string", "controller_manager",
            "Node name of the controller manager."),
    Setting("controller_manager.command_controller", "string", "",
            "Controller that takes the commands, to switch on at activation. If empty, nothing is "
            "switched. Its former name, effort_controller, works too."),
    Setting("controller_manager.fallback_controller", "string", "",
            "Controller that activation takes over from, and that gets the stopped arm back."),

    _fixed("status_rate", 20.0, "Hz", 1.0, 100.0, "Rate of ~/status and /diagnostics."),
    Setting("log.folder", "string", "",
            "Where a fault's run log is saved. If empty, proxycbf in the ROS log folder."),
    _fixed("log.duration", 10.0, "s", 0.1, 1000.0, "How much of the past a run log holds."),
    Setting("log.file", "string", "", "If set, a run log is saved here when the node exits."),
    Setting("realtime.priority", "int", 0,
            "SCHED_FIFO priority; the middleware's threads get one less. 0 keeps the normal "
            "scheduler.",
            bounds=(0, 99)),
    Setting("realtime.cpu", "int", -1, "CPU to pin the control thread to. -1 pins nothing.",
            bounds=(-1, 4095)),
]

# Under limits.<joint>. A prismatic joint has m for rad, N for N·m and kg for kg·m².
CONTINUOUS = Setting("continuous", "bool", False,
                     "The joint has no position limits, and its angle may wrap at ±π.")
POSITION_LIMITS = [
    _live("lower", None, "rad", -13.0, 13.0, "Lower position limit. Not for a continuous joint."),
    _live("upper", None, "rad", -13.0, 13.0, "Upper position limit. Not for a continuous joint."),
]
MOTION_LIMITS = [
    _live("velocity", None, "rad/s", 0.01, 50.0,
          "Speed limit. The proxy stays speed_margin below it."),
    _live("speed_margin", 0.0, "rad/s", 0.0, 50.0,
          "0 is D1 + L·error_scale, which keeps the speed limit for as long as L holds. With less, "
          "passing the limit is a fault."),
    _live("acceleration", None, "rad/s²", 0.01, 200.0, "Acceleration limit of the proxy."),
    _live("assured_acceleration", 0.0, "rad/s²", 0.0, 200.0,
          "What the joint has in every pose. Barriers and stops count on no more, and only a path "
          "or a stream goes past it, where the pose allows. 0 is the acceleration limit."),
    _fixed("torque", None, "N·m", 0.001, 1e5, "Torque limit. A servo needs none."),
    _fixed("torque_rate", 0.0, "N·m/s", 0.0, 1e7, "Torque-rate limit. 0 means none."),
    _fixed("armature", 0.0, "kg·m²", 0.0, 1e3, "Rotor inertia, which a URDF leaves out."),
    _fixed("stiffness", 0.0, "N·m/rad", 0.0, 1e9,
           "Of the gearbox, between rotor and link, for check and simulate. 0 is rigid."),
    _live("friction", 0.0, "N·m", 0.0, 1000.0, "Dry friction, which is fed forward."),
    _fixed("viscous_friction", 0.0, "N·m·s/rad", 0.0, 1e5,
           "Viscous friction, which is fed forward."),
    _fixed("rotor_gain", 0.0, "", 0.0, 100.0,
           "κ: feedback on this joint alone, as a multiple of the gain times its armature."),
    _live("error_scale", 1.0, "", 0.01, 10.0,
          "This joint alone may have a velocity error of so many times L."),
    _live("compliance_scale", 1.0, "", 0.001, 100.0,
          "This joint's spring is so many times compliance.joint_stiffness."),
    _fixed("reflex_acceleration", 0.0, "rad/s²", 0.0, 1e6,
           "A servo trips if the differences of its commands pass this. 0 means none."),
    _fixed("reflex_jerk", 0.0, "rad/s³", 0.0, 1e9, "Likewise."),
    _fixed("envelope_deceleration", 0.0, "rad/s²", 0.0, 1e4,
           "At a distance d from a position limit, the speed toward it stays under "
           "√(2·this·d) − envelope_offset. 0 means no such bound."),
    _fixed("envelope_offset", 0.0, "rad/s", 0.0, 10.0, "See envelope_deceleration."),
    _fixed("envelope_slope", 0.0, "1/s", 0.0, 1e6,
           "The speed toward a position limit stays under this times d. 0 means no such bound."),
]

# Under body.spheres.<link>.
SPHERES = Setting("spheres", "floats", None,
                  "x, y, z and radius of each sphere that covers the link, in its frame.", "m")

# Under model.inertials.<link>.
INERTIAL = Setting("inertials", "floats", None,
                   "Mass, x, y and z of its centre, and ixx, ixy, ixz, iyy, iyz and izz about "
                   "that, in the link's frame. Used if the URDF gives the link no mass.",
                   "kg, m, kg·m²")

# Under barriers.<name>. Geometry is in the URDF's root frame.
_MARGIN = _live("margin", 0.0, "m", 0.0, 1.0, "Extra clearance.")
_FRAME = Setting("frame", "string", "", "Frame whose origin is guarded. If empty, the tip frame.")
_GUARDED = [
    _FRAME,
    Setting("whole_arm", "bool", False, "Guard the whole body in place of one frame."),
    Setting("skip", "strings", (),
            "What whole_arm leaves out: a link, or as 'link x y z' its sphere with that centre."),
    _MARGIN,
]
_CENTRE = _vector("center", 0.0, "m", 10.0, "Centre")
_EDGES = [
    *(_live(f"size_{axis}", None, "m", 0.001, 20.0, f"Edge length, {axis}.") for axis in "xyz"),
    _live("yaw", 0.0, "rad", -3.1416, 3.1416, "Rotation about z."),
]
_RADIUS = _live("radius", None, "m", 0.001, 10.0, "Radius.")
_BOX, _SPHERE = [*_GUARDED, *_CENTRE, *_EDGES], [*_GUARDED, *_CENTRE, _RADIUS]

BARRIER_TYPES: dict[str, list[Setting]] = {
    "plane": [
        *_GUARDED,
        *_vector("point", 0.0, "m", 10.0, "A point on the plane"),
        *_vector("normal", 0.0, "", 1.0, "Normal toward the safe side, of any length"),
    ],
    "box": _BOX,
    "keep_out_box": _BOX,
    "keep_in_sphere": _SPHERE,
    "keep_out_sphere": _SPHERE,
    "quadric": [
        _FRAME,
        *(_live(term, 0.0, "", -100.0, 100.0, f"Coefficient of {'·'.join(term)} in h.")
          for term in ("xx", "yy", "zz", "xy", "xz", "yz")),
        *_vector("linear", 0.0, "", 100.0, "Linear coefficient of h"),
        _live("constant", 0.0, "", -100.0, 100.0, "Constant term of h."),
    ],
    "obstacles": _GUARDED,
    "self_collision": [
        _MARGIN,
        Setting("pairs", "strings", None, "Pairs of links to keep apart, each as 'link link'."),
        Setting("spheres", "strings", (), "Spheres that cover a link against one other link, each "
                "as 'link other x y z radius' in m. A pair that has none uses body.spheres."),
        Setting("replaces", "strings", (), "The body.spheres that `spheres` stand in for, each as "
                "'link x y z radius'. Any other, such as a tool's, is guarded too."),
    ],
    "singularity": [
        _FRAME,
        Setting("orientation", "bool", False, "Include the Jacobian's angular rows."),
        _live("threshold", 0.03, "m", 0.001, 1.0, "Least singular value of the Jacobian."),
    ],
    "tilt": [
        _FRAME,
        *_vector("axis", 0.0, "", 1.0, "An axis of that frame, of any length"),
        *_vector("direction", 0.0, "", 1.0, "Where that axis should point"),
        _live("angle", None, "rad", 0.01, 1.5, "How far it may be from there."),
    ],
    "python": [
        Setting("class", "string", None, "A Barrier subclass: module:Class or file.py:Class."),
    ],
}
GEOMETRIC_TYPES = ("plane", "box", "keep_out_box", "keep_in_sphere", "keep_out_sphere", "quadric")
BARRIER_TYPE = Setting("type", "string", None, "Kind of barrier.", choices=tuple(BARRIER_TYPES))

# Under zones.<name>.
ZONE_SPEED = _live("speed", None, "m/s", 0.001, 10.0, "The tool's speed limit in the zone.")
ZONE_TYPES = {"box": [*_CENTRE, *_EDGES, ZONE_SPEED], "sphere": [*_CENTRE, _RADIUS, ZONE_SPEED]}
ZONE_TYPE = Setting("type", "string", None, "Its shape.", choices=tuple(ZONE_TYPES))

# rqt's first rows, in groups. Then come these limits of each joint, the barriers, and the rest.
MOST_USEFUL = {
    "speed": ("tracking.speed_scale", "tool.max_speed", "tool.max_turn_rate"),
    "standoff": ("velocity_error_bound", "cbf.slope", "cbf.rate", "cbf.braking"),
    "gain": ("gain.margin", "gain.base", "gain.load_bandwidth", "gain.filter_time"),
    "tracking": ("tracking.position_gain", "tracking.velocity_gain", "tracking.rise_time"),
}
MAIN_LIMITS = ("lower", "upper", "velocity", "acceleration")
# fmt: on
