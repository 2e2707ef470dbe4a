import os
import sys
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# colcon runs pytest in the source tree, which would hide the package that it built, kernel and all.
ROOT, UNDER_COLCON = Path(__file__).resolve().parents[1], "COLCON" in os.environ
if UNDER_COLCON:
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]

# Seeded, and without deadlines: time belongs in benchmarks.
settings.register_profile(
    "proxycbf",
    deadline=None,
    derandomize=True,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("proxycbf")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    named, found = set(), set()
    for item in items:
        if mark := item.get_closest_marker("slow_but"):
            named |= {(item.originalname, case) for case in mark.args}
            found.add((item.originalname, item.callspec.id))
            if item.callspec.id not in mark.args:
                item.add_marker(pytest.mark.slow)
    if named - found and not any("[" in argument for argument in config.args):
        raise pytest.UsageError(f"slow_but names cases that do not exist: {named - found}")


@pytest.fixture(scope="session", autouse=True)
def _loopback_only(tmp_path_factory):
    """No test, and no process that a test starts, can reach a real robot."""
    from proxycbf_ros.ros.runtime.loopback import loopback_environment

    if UNDER_COLCON:  # for the programs that tests start
        os.chdir(tmp_path_factory.mktemp("cwd"))
    with loopback_environment() as environment:
        os.environ.clear()
        os.environ.update(environment, ROS_LOG_DIR=str(tmp_path_factory.mktemp("ros_log")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _spheres_fitted_once():
    """Many tests set up the same few arms, and their spheres depend on the meshes alone."""
    from proxycbf_ros.design.body import surfaces

    known, make = {}, surfaces.Surface

    def surface(shapes):
        if (key := tuple(shape.tobytes() for shape in shapes)) not in known:
            known[key] = made = make(shapes)
            cover = cache(made.cover)
            made.cover = lambda bulge: cover(bulge).copy()
        return known[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(surfaces, "Surface", surface)
        yield


@pytest.fixture(scope="session")
def _ros(_loopback_only):
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.try_shutdown()


@pytest.fixture
def bench(_ros, tmp_path):
    """Makes a Bench: the real node in its own process, and the simulator in this one."""
    from helpers.ros.node_bench import Bench

    # The benches share one DDS participant, so all of them disconnect before any process is killed.
    with ExitStack() as processes, ExitStack() as connections:

        def make(*args, **options):
            made = processes.enter_context(Bench(tmp_path, *args, **options))
            connections.callback(made.disconnect)
            return made

        yield make
