import os
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "proxycbf_ros"
SHARE = f"share/{PACKAGE}"

# A sourced ROS brings these itself, and the wheels must never be installed over it.
ROS_WHEELS = [
    "ros-rclpy",
    "ros-rmw-fastrtps-cpp",
    "ros-diagnostic-msgs",
    "ros-geometry-msgs",
    "ros-sensor-msgs",
    "ros-std-msgs",
    "ros-std-srvs",
    "ros-trajectory-msgs",
    "ros-visualization-msgs",
    "pin",
    "xacro",
]
# The 3-D view is built on this release's JavaScript. Reports do without, and say so.
MESHCAT = "meshcat==0.3.2"


def files_in(folder: str) -> list[str]:
    return sorted(str(path) for path in Path(folder).iterdir() if path.is_file())


NATIVE = files_in(f"{PACKAGE}/control/fast/native")
# Optional: without a C compiler the same step runs in NumPy, several times slower.
KERNEL = Extension(
    f"{PACKAGE}.control.fast._kernel",
    sources=[path for path in NATIVE if path.endswith(".c")],
    depends=[path for path in NATIVE if path.endswith(".h")],
    extra_compile_args=["-O3", "-fno-math-errno", "-fvisibility=hidden"],
    optional=True,
)
# The watchdog's logic for the simulator.
WATCHDOG_CORE = Extension(
    f"{PACKAGE}.sim._watchdog", ["watchdog/binding.c"], depends=["watchdog/core.h"], optional=True
)


class BuildWithWatchdog(build_ext):
    """Also builds the ros2_control plugin. colcon runs this with and without --symlink-install."""

    def run(self) -> None:
        # --symlink-install runs a link to this file, in a folder that has only what is installed.
        if not (sources := Path("watchdog")).exists():
            sources.symlink_to(Path(__file__).resolve().with_name("watchdog"))
        super().run()
        if obstacle := self._obstacle() or self._build_plugin():
            print(
                f"The ros2_control watchdog is left out, because {obstacle}. Until then the launch "
                "files use the stock forward controller, which never times out.",
                file=sys.stderr,
            )

    def _obstacle(self) -> str:
        if {"bdist_wheel", "editable_wheel"} & set(self.distribution.commands):
            return "a wheel cannot register a plugin. Build with colcon to get it"
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        if not any(Path(prefix, "share/controller_interface").is_dir() for prefix in prefixes):
            return "controller_interface is missing. Install ros2_control, and build again"
        return ""

    def _build_plugin(self) -> str:
        source = Path("watchdog").resolve()
        build = Path(self.build_temp).absolute() / "watchdog"
        staged = build / "staged"
        try:
            for words in (
                ["-S", source, "-B", build, "-DCMAKE_BUILD_TYPE=Release", "-Wno-dev"],
                ["--build", build],
                ["--install", build, "--prefix", staged],
            ):
                subprocess.run(["cmake", *words], check=True)
        except (OSError, subprocess.CalledProcessError):
            return "it did not build. See any errors above, and install CMake and a C++17 compiler"
        for file in filter(Path.is_file, sorted(staged.rglob("*"))):
            self.distribution.data_files.append((str(file.parent.relative_to(staged)), [str(file)]))
        return ""


setup(
    name=PACKAGE,
    version="0.1.0",
    description="Keeps a torque-controlled arm inside its safe set without an accurate model.",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed", "report/view/viewer.*", "design/reading/drivers.yaml"]},
    cmdclass={"build_ext": BuildWithWatchdog},
    ext_modules=[KERNEL, WATCHDOG_CORE],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (SHARE, ["package.xml"]),
        (f"{SHARE}/config", files_in("config")),
        (f"{SHARE}/launch", files_in("launch")),
    ],
    install_requires=["matplotlib", "numpy", "pyyaml", "quadprog", "rich", "scipy"],
    extras_require={
        "ros": ROS_WHEELS,
        "sim": ["mujoco", MESHCAT],
        "view": [MESHCAT],
        "gym": ["gymnasium"],
        "bags": ["rosbags"],
        "arms": ["example-robot-data"],
        "test": ["pytest", "pytest-xdist", "hypothesis", "gymnasium", "rosbags", "websockets>=15"],
        "lint": ["clang-format==23.*", "mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "proxycbf = proxycbf_ros.cli.main:main",
            "controller = proxycbf_ros.ros.controller.node:main",
            "guard = proxycbf_ros.ros.guard.node:main",
            "scene = proxycbf_ros.ros.scene.node:main",
            "gazebo_scenario = proxycbf_ros.ros.simulation.gazebo_scenario:main",
            "markers = proxycbf_ros.ros.rviz.markers_node:main",
            "trajectory_action = proxycbf_ros.ros.controller.trajectory_action:main",
            "simulator = proxycbf_ros.ros.simulation.simulator_node:main",
        ],
    },
)
