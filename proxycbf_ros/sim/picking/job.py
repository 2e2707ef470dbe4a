"""The job, as a user writes it: with the public API alone. The manual links to it."""

from math import cos, sin
from typing import Protocol

from proxycbf_ros import Controller, ProxyCbfError, Result, Scene, Shape
from proxycbf_ros.sim.picking.cell import CUBE, Cell, bin_boxes


class Driver(Protocol):
    """The user's loop. Meanwhile, it steps the controller and tells the scene of the fingers."""

    def wait(self, result: Result) -> None: ...

    def grip(self, closed: bool) -> None: ...


def pick(controller: Controller, scene: Scene, driver: Driver, cell: Cell) -> None:
    def go(place: tuple[float, float, float], z: float, may_stop: bool = False) -> None:
        x, y, yaw = place
        result = controller.reach([x, y, z], [cos(yaw / 2), sin(yaw / 2), 0, 0])  # hand down
        driver.wait(result)
        if result.name != "reached" and not (may_stop and result.name == "blocked"):
            raise ProxyCbfError(f"a move ended as {result.name}: {result.reason}")

    def add(name: str, shapes: list[Shape], place: tuple[float, float, float], z: float) -> None:
        x, y, yaw = place
        scene.add(name, shapes, [x, y, z], [0, 0, sin(yaw / 2), cos(yaw / 2)])

    controller.tune({"tracking.blocked_time": 0.5})
    add("bin", [Shape.box(size, middle) for size, middle in bin_boxes()], cell.bin, 0.0)
    add("cube", [Shape.box([CUBE] * 3)], cell.cube, CUBE / 2)
    scene.allow(["panda_leftfinger", "panda_rightfinger"], "cube")

    go(cell.cube, 0.2)
    go(cell.cube, -0.1, may_stop=True)  # mistyped: 10 cm under the table
    driver.grip(closed=True)
    scene.attach("cube")
    scene.allow(["cube"], "table")
    go(cell.cube, 0.2)
    scene.forbid(["cube"], "table")
    go(cell.bin, 0.2)
    go(cell.bin, 0.03, may_stop=True)
    driver.grip(closed=False)
    scene.detach("cube")
    go(cell.bin, 0.2)
