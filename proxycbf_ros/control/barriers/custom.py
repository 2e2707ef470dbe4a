"""Barriers that users write."""

import importlib
import importlib.util
from abc import ABC, abstractmethod

import numpy as np

from proxycbf_ros import files
from proxycbf_ros.arrays import Array, Indices
from proxycbf_ros.control.barriers.group import BarrierGroup, central_differences, static_hessian
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot.model import Robot


class Barrier(ABC):
    """A safe set {q : value(q) ≥ 0}, with a twice differentiable value.

    The derivatives default to finite differences; override them if a step gets too slow.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot

    def frame_pose(self, q: Array, frame: str = "") -> Array:
        """A link's pose in the URDF's root frame, shape (4, 4). The default is the tip frame."""
        return self._robot.pose(q, frame)

    @abstractmethod
    def value(self, q: Array) -> float:
        """h at joint positions q, shape (n,), in any unit."""

    def gradient(self, q: Array) -> Array:
        """∂h/∂q, shape (n,)."""
        return central_differences(self.value, q)

    def hessian(self, q: Array) -> Array:
        """∂²h/∂q², shape (n, n)."""
        return central_differences(self.gradient, q, step=1e-3)


class CustomBarrier(BarrierGroup):
    """The Barrier subclass that `reference` names, as module:Class or file.py:Class."""

    def __init__(self, label: str, reference: str, robot: Robot) -> None:
        self._label = label
        try:
            self._barrier = _load_class(reference)(robot)
        except Exception as error:  # the user's module may raise anything
            raise ProxyCbfError(
                f"barriers.{label}.class is {reference!r}, which failed with {error!r}; allowed: "
                "module:Class or file.py:Class for a subclass of proxycbf_ros.Barrier."
            ) from error

    def evaluate(self, q: Array, time: float) -> tuple[Array, Array]:
        self._q = q
        gradient = np.zeros((1, len(q) + 1))
        try:
            value = np.array([float(self._barrier.value(q.copy()))])
            gradient[0, :-1] = self._barrier.gradient(q.copy())
        except Exception as error:
            raise ProxyCbfError(f"barrier {self._label} raised {error!r}") from error
        if not np.isfinite(value + gradient).all():
            raise ProxyCbfError(f"barrier {self._label} is not finite at q = {q.round(3)}")
        return value, gradient

    def values(self, q: Array, time: float) -> Array:
        """A barrier need not be defined outside its safe set."""
        try:
            return np.nan_to_num([float(self._barrier.value(q.copy()))], nan=-np.inf)
        except Exception:
            return np.array([-np.inf])

    def hessians(self, rows: Indices) -> Array:
        return static_hessian(np.asarray(self._barrier.hessian(self._q.copy())))


def _load_class(reference: str) -> type[Barrier]:
    location, _, name = reference.rpartition(":")
    if location.endswith(".py"):
        path = files.resolve(location)
        spec = importlib.util.spec_from_file_location(path.stem, path)
        if spec is None or spec.loader is None:
            raise ImportError(location)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(location)
    found = getattr(module, name)
    if not issubclass(found, Barrier):
        raise TypeError(f"{name} is no Barrier")
    return found
