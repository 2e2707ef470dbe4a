"""Every pair of state and event, on a real controller, against a grid that is written out here."""

import numpy as np
import pytest

from helpers.session import HOME, init_settings
from proxycbf_ros import Controller, ProxyCbfError
from proxycbf_ros.control.supervision.causes import Cause
from proxycbf_ros.control.supervision.machine import TRANSITIONS, Event, Mode

# Each cell is the start of the next state's name, or a dot if nothing changes.
GRID = """
            START RELEASE MOVE FILTER GUIDE HOLD  DONE  GIVE_WAY FAULT COLLISION CONTACT RESET
IDLE        BRA   .       .    .      .     .     .     .        LOC   LOC       LOC     .
LOCKED      STOPPI .      .    .      .     .     .     .        .     .         .       IDL
BRAKING     BRA   IDL     FOL  FIL    SET   .     HOL   .        STOPPI BAC      BAC     .
HOLDING     BRA   IDL     FOL  FIL    SET   .     .     BRA      STOPPI STOPPI   BAC     .
FOLLOWING   BRA   IDL     FOL  FIL    SET   BRA   ARR   .        STOPPI BAC      BAC     .
ARRIVED     BRA   IDL     FOL  FIL    SET   BRA   .     BRA      STOPPI STOPPI   BAC     .
FILTERING   BRA   IDL     FOL  FIL    SET   BRA   .     .        STOPPI BAC      BAC     .
SETTLING    BRA   IDL     FOL  FIL    .     BRA   GUI   SET      STOPPI BAC      BAC     .
GUIDING     BRA   IDL     FOL  FIL    .     BRA   .     .        STOPPI BAC      BAC     .
STOPPING    STOPPI LOC    .    .      .     .     STOPPE .       .     .         .       REC
STOPPED     STOPPI LOC    .    .      .     .     .     STOPPI   .     .         .       REC
BACKING_OFF STOPPI LOC    .    .      .     STOPPI STOPPI .      STOPPI .        .       REC
RECOVERING  BRA   IDL     FOL  FIL    SET   .     HOL   .        STOPPI STOPPI   STOPPI  .
"""
HEADER, *ROWS = (line.split() for line in GRID.strip().splitlines())
CELLS = {
    (Mode[row[0]], Event[name]): cell
    for row in ROWS
    for name, cell in zip(HEADER, row[1:], strict=True)
}
WAYS = {
    "IDLE": "",
    "LOCKED": "FAULT",
    "BRAKING": "START",
    "HOLDING": "START DONE",
    "FOLLOWING": "START MOVE",
    "ARRIVED": "START MOVE DONE",
    "FILTERING": "START FILTER",
    "SETTLING": "START GUIDE",
    "GUIDING": "START GUIDE DONE",
    "STOPPING": "START FAULT",
    "STOPPED": "START FAULT DONE",
    "BACKING_OFF": "START CONTACT",
    "RECOVERING": "START FAULT RESET",
}
FAULTED = {Mode.LOCKED, Mode.STOPPING, Mode.STOPPED, Mode.BACKING_OFF}
Q = np.array(HOME["small"])


def send(controller, event):
    """By the call that users or monitors make. Only the supervisor itself sees that it is done."""
    stepper, supervisor = controller.stepper, controller.stepper.supervisor
    calls = {
        Event.START: lambda: stepper.start(1.0, Q, np.full(3, 0.5), np.zeros(3)),
        Event.RELEASE: supervisor.release,
        Event.MOVE: lambda: controller.jog(np.zeros(3)),
        Event.FILTER: lambda: controller.filter(np.zeros(3)),
        Event.GUIDE: controller.guide,
        Event.HOLD: controller.stop,
        Event.DONE: lambda: supervisor._send(Event.DONE),
        Event.GIVE_WAY: supervisor.give_way,
        Event.FAULT: lambda: controller.fail("a test"),
        Event.COLLISION: lambda: controller.report(Cause.JAMMED, joints="j1"),
        Event.CONTACT: lambda: controller.report(Cause.FORCE_LIMIT, limit=1.0),
        Event.RESET: controller.reset,
    }
    calls[event]()


def test_the_grid_has_every_pair():
    assert len(CELLS) == len(Mode) * len(Event)
    assert {pair for pair, cell in CELLS.items() if cell != "."} == set(TRANSITIONS)


@pytest.mark.parametrize("mode", Mode, ids=lambda mode: mode.name)
def test_each_event_leads_where_the_grid_says(mode):
    settings = init_settings("small").replace({"contact.back_off": True})
    for event in Event:
        controller = Controller(settings)
        supervisor = controller.stepper.supervisor
        for name in WAYS[mode.name].split():
            send(controller, Event[name])
        assert supervisor.mode is mode
        reference, cell = supervisor.reference, CELLS[mode, event]
        if event in (Event.MOVE, Event.FILTER, Event.GUIDE) and mode in {Mode.IDLE, *FAULTED}:
            with pytest.raises(ProxyCbfError, match=r"Reset first|Activate it first"):
                send(controller, event)
        else:
            send(controller, event)
        if cell == ".":
            assert (supervisor.mode, supervisor.reference) == (mode, reference), event
        else:
            assert supervisor.mode.name.startswith(cell), event
        assert bool(controller.status.fault) == (supervisor.mode in FAULTED), event
        assert np.isfinite(controller.step(1.004, Q, np.zeros(3))[0]).all()
        assert "step_failed" not in controller.status.causes
