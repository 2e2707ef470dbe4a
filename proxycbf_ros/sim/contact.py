"""Distances by the URDF's own collision geometry, to judge the spheres that stand in for it."""

import tempfile
import xml.etree.ElementTree as ElementTree
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pinocchio

from proxycbf_ros import files
from proxycbf_ros.arrays import Array
from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.design.body.meshes import coal, find_mesh, mesh_unit
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.robot import urdf
from proxycbf_ros.robot.model import Robot
from proxycbf_ros.settings.values import Settings


class Contact:
    """Pairs every shape with every obstacle and, if asked, with all but its neighbours' shapes."""

    def __init__(
        self, settings: Settings, description: str, obstacles: Sequence[Solid], itself: bool
    ) -> None:
        self._robot = Robot(description, settings["joints"])
        model = self._robot.model
        self.shapes = _collision_model(model, description, files.resolve(settings["urdf"]).parent)
        joints = [shape.parentJoint for shape in self.shapes.geometryObjects]
        self._obstacles = {self._add(solid): solid for solid in obstacles}
        for first, joint in enumerate(joints):
            others = list(self._obstacles) if joint else []
            others += [
                second
                for second, other in enumerate(joints)
                if itself and other > joint and model.parents[other] != joint
            ]
            for second in others:
                self.shapes.addCollisionPair(pinocchio.CollisionPair(first, second))
        self._data = pinocchio.GeometryData(self.shapes)

    def nearest(self, q: Array, time: float = 0.0) -> tuple[float, str]:
        """The least distance in m, at most 0 in contact, and the two shapes that it is between."""
        robot, shapes = self._robot, self.shapes
        self._move_obstacles(time)
        if not len(shapes.collisionPairs):
            return np.inf, ""
        index = pinocchio.computeDistances(
            robot.model, robot.data, shapes, self._data, robot.expand(q)
        )
        pair = shapes.collisionPairs[index]
        names = (shapes.geometryObjects[k].name for k in (pair.first, pair.second))
        return self._data.distanceResults[index].min_distance, " ".join(names)

    def touching(self, q: Array) -> set[tuple[int, int]]:
        """The pairs of Pinocchio joints whose shapes touch. Far quicker than `nearest`."""
        robot, shapes = self._robot, self.shapes
        self._move_obstacles(0.0)
        pinocchio.computeCollisions(
            robot.model, robot.data, shapes, self._data, robot.expand(q), False
        )
        objects, results = shapes.geometryObjects, self._data.collisionResults
        return {
            (objects[pair.first].parentJoint, objects[pair.second].parentJoint)
            for pair, result in zip(shapes.collisionPairs, results, strict=True)
            if result.isCollision()
        }

    def _move_obstacles(self, time: float) -> None:
        for index, solid in self._obstacles.items():
            centre = solid.center + solid.velocity * min(time, solid.until)
            self.shapes.geometryObjects[index].placement = pinocchio.SE3(solid.rotation, centre)

    def _add(self, solid: Solid) -> int:
        boxed = solid.half_size.any()
        shape = (
            coal.Box(2 * (solid.half_size + solid.radius)) if boxed else coal.Sphere(solid.radius)
        )
        entry = pinocchio.GeometryObject(solid.label, 0, pinocchio.SE3.Identity(), shape)
        return self.shapes.addGeometryObject(entry)


def _collision_model(
    model: "pinocchio.Model", description: str, folder: Path
) -> "pinocchio.GeometryModel":
    root = urdf.parse(description)
    for mesh in root.findall("link/collision/geometry/mesh"):
        path = find_mesh(mesh.get("filename", ""), folder)
        if path is None:
            raise ProxyCbfError(f"Mesh {mesh.get('filename')} was not found.")
        mesh.set("filename", str(path))
        scale = (float(word) * mesh_unit(path) for word in mesh.get("scale", "1 1 1").split())
        mesh.set("scale", " ".join(map(repr, scale)))
    with tempfile.TemporaryDirectory() as scratch:
        ElementTree.ElementTree(root).write(path := Path(scratch, "arm.urdf"))
        return pinocchio.buildGeomFromUrdf(model, str(path), pinocchio.GeometryType.COLLISION)
