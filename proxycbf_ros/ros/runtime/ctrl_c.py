"""Makes Ctrl-C end a launch also while it starts a process. Only launch files import this."""

import signal

from launch import Action, LaunchContext
from launch.actions import EmitEvent, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnProcessStart
from launch.events import matches_action
from launch.events.process import ProcessStarted, SignalProcess


def orderly_ctrl_c() -> Action:
    """Goes before a launch file's processes.

    launch hears of the signal through a socket, but lets Python raise KeyboardInterrupt as well. If
    that ends the task that starts a process, launch waits for the process for ever. It also counts
    on the terminal to tell the processes, so that one which starts a moment later runs on.
    """
    pressed: list[int] = []

    def end_latecomer(event: ProcessStarted, context: LaunchContext) -> list[Action]:
        # Not SIGINT, which a Python that is starting answers with a traceback.
        process = matches_action(event.action)
        ending = SignalProcess(signal_number=signal.SIGTERM, process_matcher=process)
        return [EmitEvent(event=ending)] if pressed else []

    def install(context: LaunchContext) -> list[Action]:
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return []
        signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
        return [RegisterEventHandler(OnProcessStart(on_start=end_latecomer))]

    return OpaqueFunction(function=install)
