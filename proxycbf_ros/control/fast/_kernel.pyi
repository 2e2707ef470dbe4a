from proxycbf_ros.arrays import Array

MAX_JOINTS: int

def separate(corners: Array, half: Array, normal: Array) -> None: ...

class Kernel:
    """native/fields.h lists what it is configured with, and the state that it shares."""

    def __init__(self, joints: int, /) -> None: ...
    def configure(self, group: str, twin: object, /, **fields: Array | float | None) -> None: ...
    def advance(self, dt: float, q: Array, velocity: Array, uncertainty: float, /) -> float: ...
    def toward_point(self, position: Array, rate: Array, acceleration: Array, /) -> None: ...
    def along_curve(self, cubic: Array, elapsed: float, lag: float, position: Array, /) -> None: ...
    def toward_pose(
        self,
        posture: Array,
        position: Array,
        rotation: Array | None,
        twist: Array,
        acceleration: Array,
        offset: Array,
        elapsed: float,
        /,
    ) -> None: ...
    def toward_twist(self, frame: Array, twist: Array, /) -> None: ...
    def prepare(
        self,
        time: float,
        interval: float,
        period: float,
        barrier_rate: float,
        ease: bool,
        added_matrix: Array | None,
        added_demand: Array | None,
        /,
    ) -> tuple[int, float, float, bool]:
        """The nearest barrier, its h, the least h̄, and whether a row was eased."""

    def choose(self, nominal: Array, metric: Array | None, out: Array, /) -> tuple[int, ...] | None:
        """The codes of the active rows, or None if the rows conflict."""

    def choose_for(self, torque: Array, out: Array, /) -> tuple[bool, tuple[int, ...] | None]:
        """Whether the torque passes, and the codes as for `choose`."""

    def project(self, acceleration: Array, /) -> tuple[bool, tuple[int, ...] | None]:
        """In place. Whether it had to move, and the codes as for `choose`."""

    def try_stop(self, acceleration: Array, /) -> tuple[int | None, int]:
        """The code of what is violated, and the number of samples."""

    def recheck_stop(self, elapsed: float, /) -> tuple[int | None, int]: ...
    def follow_stop(self, elapsed: float, out: Array, /) -> None: ...
    def pace(
        self, q: Array, tangent: Array, bend: Array, sharpness: float, planned: float, /
    ) -> tuple[float, ...]: ...
    def leeway(
        self, time: float, /, *passage_and_barrier_rate: Array | float
    ) -> tuple[float, int, float, float, float, float]:
        """A Leeway, with the barrier or −1 for its name."""

    def top(
        self, time: float, q: Array, velocity: Array, yielding: bool, delay: float, /
    ) -> tuple[float, int]: ...
    def values(self, q: Array, time: float, out: Array, /) -> None: ...
    def slopes(self, q: Array, time: float, values: Array, gradients: Array, /) -> None: ...
    def relax(self, out: Array, /) -> tuple[int, ...] | None: ...
    def command(self, gain_cap: float, acceleration: Array, /) -> bool:
        """Whether a joint is at its torque limit, and whether at that or its rate limit."""
