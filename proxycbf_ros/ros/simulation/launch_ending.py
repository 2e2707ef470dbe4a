"""When a simulation launch ends, and its verdict. An exception is launch's only way to fail."""

import signal
from pathlib import Path
from typing import Any

import launch.logging
from launch import LaunchContext
from launch.actions import EmitEvent
from launch.events import Shutdown
from launch.events.process import ProcessExited

from proxycbf_ros import files
from proxycbf_ros.errors import ProxyCbfError
from proxycbf_ros.report.summary import headline
from proxycbf_ros.runs.run_log import RunLog
from proxycbf_ros.runs.verdict import figures
from proxycbf_ros.settings.values import Settings
from proxycbf_ros.sim import truth
from proxycbf_ros.sim.scenarios.scenario import Scenario


class Ending:
    """Its `*_exited` methods are the `on_exit` of the launch's processes."""

    def __init__(self, settings: Settings, scenario: Scenario, folder: Path, run_log: Path) -> None:
        self.plant_log = folder / "plant.npz"
        self._settings, self._scenario, self._run_log = settings, scenario, run_log
        self._began = folder.stat().st_mtime
        self._running = 1  # of those that may save a log as they exit; at first the plant's node
        self._failure, self._killed = "", False

    def control_started(self, context: LaunchContext) -> None:
        """The controller and the guard may begin later than the plant, or never."""
        self._running += 2

    def needed_exited(self, event: ProcessExited, context: LaunchContext) -> list[Any]:
        """Nothing works without this process."""
        if context.is_shutdown:
            return []
        if event.returncode not in (0, -signal.SIGINT):
            self._failure = self._failure or (
                f"{event.process_name} failed with status {event.returncode}. The reason is "
                f"above, or in {launch.logging.launch_config.log_dir}."
            )
        return [EmitEvent(event=Shutdown(reason=f"{event.process_name} ended"))]

    def plant_exited(self, event: ProcessExited, context: LaunchContext) -> list[Any]:
        actions = self.needed_exited(event, context)
        if actions and self.plant_log.exists():  # its status is then a verdict, not a failure
            self._failure = ""
        return self._recorder_exited(actions)

    def control_exited(self, event: ProcessExited, context: LaunchContext) -> list[Any]:
        """If the controller is killed or stopped, the run goes on to show what the guard does."""
        self._killed = self._killed or event.returncode == -signal.SIGKILL
        return self._recorder_exited(
            self.needed_exited(event, context) if event.returncode > 0 else []
        )

    def _recorder_exited(self, actions: list[Any]) -> list[Any]:
        self._running -= 1
        if not self._running:
            if self.plant_log.exists():
                self._judge()
            if self._failure:
                raise ProxyCbfError(self._failure)
        return actions

    def _judge(self) -> None:
        log = RunLog.load(self.plant_log)
        if "plant_barrier" not in log.signals:  # Gazebo would not wait while its recorder judged
            info = log.info
            log = truth.plant_log(
                log.settings, log.description, self._scenario, log.signals, info["start_time"]
            )
            log.info.update(info)
        if commander := self._commander_log():
            log = truth.with_controller(log, commander)
        if self._killed:
            log.info["controller_killed"] = True
        log.save(self._run_log)
        self.plant_log.unlink()
        logger = launch.logging.get_logger("proxycbf")
        least = log.signals["plant_barrier"].min()
        if not commander:
            logger.info(f"Saved the true state in {self._run_log}. The controller left no record.")
        result = figures(log) if commander else None
        if least < 0:
            failure = f"UNSAFE: the least barrier value was {least:.4f}."
        else:
            failure = headline(result) if result and not result["passed"] else ""
        if failure:
            logger.error(failure)
        else:
            logger.info(f"SAFE: the least barrier value was {least:.4f}.")
        if result:
            if result["fault"] and not failure:
                logger.warning(f"The arm was stopped because {result['fault']}.")
            logger.info(
                f"The largest velocity error was {result['max_velocity_error']:.3f} rad/s, for "
                f"L = {result['velocity_error_bound']:g}. Plots: proxycbf report '{self._run_log}'"
            )
        if failure:
            raise ProxyCbfError(failure)

    def _commander_log(self) -> RunLog | None:
        """The controller's record. A killed one leaves none, so then the guard's."""
        own = files.resolve(self._settings["log.file"])
        guards = sorted(files.resolve(self._settings["log.folder"]).glob("*_guard-*.npz"))
        fresh = (p for p in (own, *guards) if p.is_file() and p.stat().st_mtime > self._began)
        return next(map(RunLog.load, fresh), None)
