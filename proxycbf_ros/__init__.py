"""Keep a torque-controlled arm inside its safe set without an accurate dynamics model.

The names in ``__all__`` are the whole public Python API.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from proxycbf_ros.control.barriers.custom import Barrier
    from proxycbf_ros.control.controller import Controller
    from proxycbf_ros.control.references.trajectory import Trajectory
    from proxycbf_ros.control.status import Result, Status
    from proxycbf_ros.errors import ProxyCbfError
    from proxycbf_ros.policy.shield import Shield
    from proxycbf_ros.runs.recording import RunRecorder
    from proxycbf_ros.runs.run_log import RunLog
    from proxycbf_ros.scene.scene import Scene
    from proxycbf_ros.scene.shape import Shape
    from proxycbf_ros.settings.storage.parameter_file import load_settings
    from proxycbf_ros.settings.values import Settings

__all__ = [
    "Barrier",
    "Controller",
    "ProxyCbfError",
    "Result",
    "RunLog",
    "RunRecorder",
    "Scene",
    "Settings",
    "Shape",
    "Shield",
    "Status",
    "Trajectory",
    "load_settings",
]

_HOMES = {
    "Barrier": "control.barriers.custom",
    "Controller": "control.controller",
    "ProxyCbfError": "errors",
    "Result": "control.status",
    "RunLog": "runs.run_log",
    "RunRecorder": "runs.recording",
    "Scene": "scene.scene",
    "Settings": "settings.values",
    "Shape": "scene.shape",
    "Shield": "policy.shield",
    "Status": "control.status",
    "Trajectory": "control.references.trajectory",
    "load_settings": "settings.storage.parameter_file",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that launch files and --help do not wait for the solvers.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
