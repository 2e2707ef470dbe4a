"""All that a controller knows of its surroundings, and what it does when that is out of date."""

import json
import math
import operator
from dataclasses import replace

from rclpy.node import Node
from std_msgs.msg import String

from proxycbf_ros.control.barriers.shapes import Solid
from proxycbf_ros.control.body.held import Held
from proxycbf_ros.control.body.relief import Allowed
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.ros.commanding.command_loop import CommandLoop
from proxycbf_ros.ros.commanding.diagnostics import Reporter
from proxycbf_ros.ros.commanding.lookups import Lookups, states_time
from proxycbf_ros.ros.commanding.obstacle_topic import ObstacleInput
from proxycbf_ros.ros.messages.topics import GUARD_SUFFIX, LATCHED
from proxycbf_ros.scene.packing import unpack_allowed, unpack_held, unpack_solids
from proxycbf_ros.settings.scene import check_scene, scene_is_needed

SNAPSHOT = "_scene"  # under the controller's name. It is not public


class SceneInput:
    """For the controller `ward` and for its guard. Timeouts are judged here and not in the scene
    node, so that they also hold when that has died. The last obstacles stay in force meanwhile.
    """

    def __init__(self, node: Node, ward: str, loop: CommandLoop, reporter: Reporter) -> None:
        self._loop, self._controller = loop, loop.controller
        self._settings = settings = loop.controller.settings
        check_scene(settings)
        self.lookups = Lookups(node, loop)
        peer = ward + GUARD_SUFFIX if node.get_fully_qualified_name() == ward else ward
        self._markers = ObstacleInput(
            node, f"{ward}/obstacles", peer, loop, reporter, self.lookups, self._on_markers
        )
        self._texts: dict[str, str] = {"held": "[]"}
        self._solids: dict[str, list[Solid]] = {}
        self._allowed: Allowed = frozenset()
        self._refusal = ""  # why the controller did not take the markers
        self._heard: float | None = None
        self._seen = -math.inf  # the stamp of the newest cloud
        self._problem = "the scene node has sent nothing; start it" * scene_is_needed(settings)
        self._camera_problem = ""
        self._given: list[Solid] = []  # the markers that the controller has as obstacles
        self._tell_of_people()
        if scene_is_needed(settings):
            node.create_subscription(String, f"{ward}/{SNAPSHOT}", self._receive, LATCHED)

    @property
    def silence(self) -> str:
        """Why the scene is out of date, or nothing."""
        now, timeout = states_time(self._loop), self._settings["scene.timeout"]
        if now is not None and self._heard is not None and abs(now - self._heard) > timeout:
            return "the scene node has fallen silent"
        topic = self._settings["scene.point_cloud"]
        if topic and (now is None or abs(now - self._seen) > timeout):
            return self._camera_problem or f"no new cloud has come on {topic}"
        return ""

    @property
    def stop_cause(self) -> str:
        """Why the arm must not move, or nothing."""
        slows = (
            self._settings["scene.silent_speed"] and self._controller.stepper.supervisor.can_slow
        )
        problem = self._markers.problem or self._refusal or self._problem
        return problem or ("" if slows else self.silence)

    @property
    def count(self) -> int:
        return len(self._controller.safe_set.obstacles)

    def poll(self) -> None:
        self.lookups.poll()
        self._markers.poll()

    def enforce(self) -> None:
        """Stop or slow the arm if need be. A reset does not help while the cause lasts."""
        if self._loop.engaged and (cause := self.stop_cause):
            self._controller.report(Cause.SCENE_UNKNOWN, scene_problem=cause.rstrip("."))
        silence = self._settings["scene.silent_speed"] and self.silence
        self._controller.stepper.causes.note(Cause.SCENE_SILENT, silence, silence=silence)

    def _receive(self, message: String) -> None:
        try:
            snapshot = json.loads(message.data)
            changed = {
                k: text for k, text in snapshot["parts"].items() if self._texts.get(k) != text
            }
            if changed:
                held = unpack_held(changed["held"]) if "held" in changed else None
                text = changed.get("allowed")
                solids = {
                    k: unpack_solids(changed[k]) for k in changed.keys() - {"held", "allowed"}
                }
                allowed = self._allowed if text is None else unpack_allowed(text)
                if self._settings["people.cloud"] and changed.keys() == {"cloud"}:
                    self._solids |= solids
                else:
                    self._adopt(self._solids | solids, held, allowed)
            self._texts |= changed
            self._problem, self._camera_problem = snapshot["problem"], snapshot["camera_problem"]
            self._seen, self._heard = snapshot["seen"], states_time(self._loop) or 0.0
            self._tell_of_people()
        except Exception as error:  # no message may end the control loop
            self._problem = _refused(error)

    def _on_markers(self) -> None:
        self._tell_of_people()
        solids, given = self._markers.markers.solids, self._given
        if (
            len(solids) == len(given)
            and all(map(operator.is_, solids, given))
            and not self._refusal
        ):
            return  # which spares building the barriers anew at a tracker's rate
        try:
            self._adopt(self._solids, None, self._allowed)
        except ProxyCbfError as error:
            self._refusal = _refused(error)

    def _tell_of_people(self) -> None:
        markers = self._markers.markers
        people, stamps = markers.people, list(markers.heard.values())
        if self._settings["people.cloud"]:
            people += [replace(box, stamp=self._seen) for box in self._solids.get("cloud", ())]
            stamps.append(self._seen)
        if stamps:
            self._controller.set_people(people, min(stamps))

    def _adopt(
        self, solids: dict[str, list[Solid]], held: list[Held] | None, allowed: Allowed
    ) -> None:
        """In one call, so that the controller can tell a grasp from a new obstacle."""
        markers = self._markers.markers.solids
        seen = [*markers, *(() if self._settings["people.cloud"] else solids.get("cloud", ()))]
        # An object of MoveIt's may have the label of a marker or of the cloud, which stay guarded.
        labels = {solid.label for solid in seen}
        kept = frozenset(pair for pair in allowed if pair[1] not in labels)
        self._controller.set_scene([*seen, *solids.get("planned", ())], held, kept)
        self._solids, self._allowed, self._refusal, self._given = solids, allowed, "", markers


def _refused(error: Exception) -> str:
    reason = str(error) if isinstance(error, ProxyCbfError) else repr(error)
    return f"the scene was refused ({reason.rstrip('.')})"
