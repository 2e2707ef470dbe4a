"""The controller's states, the events that move it, and the one table of its transitions."""

from enum import Enum, auto


class Mode(Enum):
    """Each state, with the word that `Status.mode` has for it."""

    IDLE = "braking", "it has no arm"
    LOCKED = "braking", "it has no arm, and a fault"
    BRAKING = "braking", "it has no reference, and is not yet at rest"
    HOLDING = "holding", "it stays where it came to rest"
    FOLLOWING = "tracking", "it follows a trajectory, a pose or a velocity"
    ARRIVED = "tracking", "it stays at the target that it has reached"
    FILTERING = "filtering", "it passes another controller's torque"
    SETTLING = "braking", "it comes to rest, to weigh its load before it floats"
    GUIDING = "guiding", "it floats"
    STOPPING = "braking", "it brakes for a fault"
    STOPPED = "holding", "it stays at rest until a reset"
    BACKING_OFF = "braking", "it gives way to what it has run into"
    RECOVERING = "braking", "it comes to rest after a reset"

    def __init__(self, word: str, meaning: str) -> None:
        self.word, self.meaning = word, meaning


class Event(Enum):
    START = auto()  # from a new state, also after a jump in time
    RELEASE = auto()  # of the arm
    MOVE = auto()  # a trajectory, a pose or a velocity is given
    FILTER = auto()
    GUIDE = auto()
    HOLD = auto()  # is asked for, or the reference has run out
    DONE = auto()  # with the state's own work
    GIVE_WAY = auto()  # the arm has been moved from where it was held
    FAULT = auto()
    COLLISION = auto()  # a fault from running into something
    CONTACT = auto()  # a fault from the force limit
    RESET = auto()


def _table() -> dict[tuple[Mode, Event], Mode]:
    m, e = Mode, Event
    moving = [m.BRAKING, m.FOLLOWING, m.FILTERING, m.SETTLING, m.GUIDING]
    running = [*moving, m.HOLDING, m.ARRIVED, m.RECOVERING]
    halted = [m.STOPPING, m.STOPPED, m.BACKING_OFF]
    rows = (  # the event, the states that take it, and where it leads
        (e.START, [m.IDLE, *running], m.BRAKING),
        (e.START, [m.LOCKED, *halted], m.STOPPING),
        (e.RELEASE, running, m.IDLE),
        (e.RELEASE, halted, m.LOCKED),
        (e.MOVE, running, m.FOLLOWING),
        (e.FILTER, running, m.FILTERING),
        (e.GUIDE, set(running) - {m.SETTLING, m.GUIDING}, m.SETTLING),
        (e.HOLD, [m.FOLLOWING, m.ARRIVED, m.FILTERING, m.SETTLING, m.GUIDING], m.BRAKING),
        (e.HOLD, [m.BACKING_OFF], m.STOPPING),
        (e.DONE, [m.BRAKING, m.RECOVERING], m.HOLDING),
        (e.DONE, [m.FOLLOWING], m.ARRIVED),
        (e.DONE, [m.SETTLING], m.GUIDING),
        (e.DONE, [m.STOPPING], m.STOPPED),
        (e.DONE, [m.BACKING_OFF], m.STOPPING),
        (e.GIVE_WAY, [m.HOLDING, m.ARRIVED], m.BRAKING),
        (e.GIVE_WAY, [m.SETTLING], m.SETTLING),
        (e.GIVE_WAY, [m.STOPPED], m.STOPPING),
        (e.FAULT, [m.IDLE], m.LOCKED),
        (e.FAULT, [*running, m.BACKING_OFF], m.STOPPING),
        (e.COLLISION, [m.IDLE], m.LOCKED),
        (e.COLLISION, moving, m.BACKING_OFF),
        (e.COLLISION, [m.HOLDING, m.ARRIVED, m.RECOVERING], m.STOPPING),
        (e.CONTACT, [m.IDLE], m.LOCKED),
        (e.CONTACT, [*moving, m.HOLDING, m.ARRIVED], m.BACKING_OFF),
        (e.CONTACT, [m.RECOVERING], m.STOPPING),
        (e.RESET, [m.LOCKED], m.IDLE),
        (e.RESET, halted, m.RECOVERING),
    )
    return {(mode, event): target for event, modes, target in rows for mode in modes}


# Any other pair changes nothing.
TRANSITIONS = _table()
