"""The robot that LeRobot's programs drive."""

import logging
import math
import time
from typing import Any

import draccus
from lerobot.robots import Robot, RobotConfig, make_robot_from_config

from lerobot_robot_proxycbf import pose_check
from lerobot_robot_proxycbf.config import ShieldedConfig
from lerobot_robot_proxycbf.units import Units
from proxycbf_ros import ProxyCbfError, RunRecorder, Shield, load_settings

logger = logging.getLogger(__name__)


class Shielded(Robot):
    """Its observations and actions are the arm's, in the arm's own units."""

    config_class, name = ShieldedConfig, "shielded"
    record_sent_action = True  # so that lerobot-record saves what send_action returns
    clock = staticmethod(time.monotonic)

    def __init__(self, config: ShieldedConfig) -> None:
        super().__init__(config)
        self.config, own = config, draccus.decode(RobotConfig, {"id": config.id, **config.arm})
        if getattr(own, "max_relative_target", None) is not None:
            raise ProxyCbfError(
                "max_relative_target would change commands after the shield has checked them. "
                "Leave it out, and lower the velocity limits in the shield's file."
            )
        self.arm = make_robot_from_config(own)
        self.name = self.robot_type = self.arm.name  # so a dataset fits the arm without a shield
        for offer in ("supports_command_hold", "supports_position_hold"):
            setattr(self, offer, getattr(self.arm, offer, False))
        self.shield = Shield(load_settings(config.file), slide=config.slide)
        self._units: Units | None = None
        self._recorder: RunRecorder | None = None
        self._seen: tuple[float, dict[str, Any]] = -math.inf, {}
        self._sent: dict[str, Any] = {}

    @property
    def cameras(self) -> dict[str, Any]:
        return getattr(self.arm, "cameras", {})

    @property
    def observation_features(self) -> dict[str, Any]:
        return self.arm.observation_features

    @property
    def action_features(self) -> dict[str, Any]:
        return self.arm.action_features

    @property
    def is_connected(self) -> bool:
        return self.arm.is_connected

    @property
    def is_calibrated(self) -> bool:
        return self.arm.is_calibrated

    def connect(self, calibrate: bool = True) -> None:
        self.arm.connect(calibrate)
        try:
            self._begin()
        except BaseException:
            self.arm.disconnect()
            raise

    def calibrate(self) -> None:
        self._end()
        self.arm.calibrate()
        self._begin()

    def configure(self) -> None:
        self.arm.configure()

    def hold(self) -> None:
        self.arm.hold()
        self.shield.reset()  # its last command no longer stands

    def get_observation(self) -> dict[str, Any]:
        now, observation = self.clock(), self.arm.get_observation()
        self._seen = now, dict(observation)
        return observation

    def send_action(self, action: dict[str, Any]) -> dict[str, Any]:
        """Returns what was sent. Keys that are no joints of the shield's file pass unchecked."""
        if (units := self._units) is None:
            raise ProxyCbfError("The arm is not connected. Call connect first.")
        settings, before = self.shield.settings, self.shield.status.fault
        if self.clock() - self._seen[0] > 0.5 * settings["delay"] / settings["rate"]:
            self.get_observation()  # the policy has thought for a while, and the arm has moved on
        (seen_at, seen), self._seen = self._seen, (-math.inf, {})
        asked = {key: action.get(key, self._sent.get(key, seen.get(key))) for key in units.keys}
        command, status = self.shield.step(seen_at, units.to_joints(seen), units.to_joints(asked))
        if status.fault and status.fault != before:
            logger.warning("The shield holds the arm, because %s.", status.fault)
        self._sent = units.to_values(command) if status.changed else asked
        others = {key: value for key, value in action.items() if key not in units.keys}
        sent = self.arm.send_action({**others, **self._sent}) if self._sent else {}
        return {key: seen.get(key) for key in units.keys} | sent

    def disconnect(self) -> None:
        try:
            self.arm.disconnect()
        finally:
            self._end()

    def _begin(self) -> None:
        arm, units = self.arm, Units(self.arm, self.shield, self.config)
        stamp = self.calibration_dir / f"{arm.name}-{arm.id}.pose"
        calibration = getattr(getattr(arm, "bus", arm), "calibration", None)
        pose_check.confirm(
            self.shield, units, lambda: units.to_joints(arm.get_observation()), stamp, calibration
        )
        self.shield.reset()
        self._units, self._sent = units, {}
        if self.config.record:
            self._recorder = RunRecorder(self.shield, self.config.record)

    def _end(self) -> None:
        recorder, self._recorder, self._units = self._recorder, None, None
        if recorder:
            recorder.close()
