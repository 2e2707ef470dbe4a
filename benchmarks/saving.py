"""The answers of a Panda's node at 1 kHz while it saves a fault's log, beside those before."""

import numpy as np
import rclpy
from loop import Stopwatch
from std_srvs.srv import Trigger

from proxycbf_ros.ros.commanding.flight_recorder import AFTERMATH
from proxycbf_ros.ros.runtime import program
from proxycbf_ros.settings.storage.parameter_file import write_parameters
from proxycbf_ros.sim.scenarios import catalog
from support import processes, results
from support.results import judge, microseconds

FAULTS, WINDOW = 8, 0.6  # s, which a save takes less than


def main() -> None:
    machine, before, during = results.machine(), [], []
    with processes.on_loopback() as folder:
        changes = {"faults.state_timeout": 0.0, "log.folder": str(folder / "logs")}
        settings = catalog.demo_settings("panda", changes)
        write_parameters(folder / "panda.yaml", settings)
        flags = ["--ros-args", "--params-file", folder / "panda.yaml", "--log-level", "fatal"]
        rclpy.init(args=[])
        arm = Stopwatch(settings)
        stop, reset = (arm.create_client(Trigger, f"proxycbf/{k}") for k in ("stop", "reset"))
        program.freeze_garbage()
        with processes.python("-m", "proxycbf_ros", "node", *flags):
            arm.await_command()
            arm.latencies(settings["log.duration"])
            for saved in range(FAULTS):
                stop.call_async(Trigger.Request())
                arm.latencies(0.2)
                before.append(max(arm.latencies(WINDOW)))
                arm.latencies(AFTERMATH - WINDOW - 0.4)
                during.append(max(arm.latencies(WINDOW + 0.2)))
                if len(list((folder / "logs").glob("*.npz"))) != saved + 1:
                    raise SystemExit("The run is void: no log was saved within the window.")
                reset.call_async(Trigger.Request())
                arm.latencies(0.2)
        rclpy.shutdown()
    rows = {"before": before, "during": during}
    worst = {name: [microseconds([each], 100) for each in row] for name, row in rows.items()}
    results.save("saving", {"machine": machine, "worst_us": worst})
    late = np.median(during) > 1.0 / settings["rate"]
    judge(not late, "the slowest answer of a typical save is within a period", f"{worst} µs")


if __name__ == "__main__":
    main()
