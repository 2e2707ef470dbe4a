"""What the arm does after a fault: brake, stop pushing, back off if it must, and hold."""

from proxycbf_ros.arrays import Array
from proxycbf_ros.control.cascade import Cascade
from proxycbf_ros.control.monitors.contact import Contact
from proxycbf_ros.control.monitors.faults import Supervisor
from proxycbf_ros.control.outputs.effort import EffortOutput
from proxycbf_ros.control.outputs.output import Output
from proxycbf_ros.control.proxy import Proxy
from proxycbf_ros.control.references.back_off import BackOff
from proxycbf_ros.control.references.hold import Hold
from proxycbf_ros.control.references.selector import Selector


class Halt:
    def __init__(
        self,
        proxy: Proxy,
        cascade: Cascade,
        references: Selector,
        supervisor: Supervisor,
        contact: Contact,
        output: Output,
    ) -> None:
        self._proxy, self._cascade, self._references = proxy, cascade, references
        self._supervisor, self._contact, self._output = supervisor, contact, output
        self.begun = False

    def go_on(self, period: float, lost: bool) -> None:
        """Call before each step while there is a fault. `lost` is whether ‖e‖ is past L."""
        self._begin()
        proxy, output, hold = self._proxy, self._output, self._references.current
        assert isinstance(hold, Hold)
        backing = isinstance(hold, BackOff) and (hold.under_way or hold.stuck)
        if lost or (self._contact.pressing and hold.position is None and not backing):
            hold.position = None  # hold where the arm ends up, so that it does not snap back
            proxy.stop_leading()
            self._cascade.forget_stop()
        if not (backing and isinstance(hold, BackOff) and isinstance(output, EffortOutput)):
            output.relieve(period, self._supervisor.blocked(proxy.time, proxy.q))
            return
        self._contact.let_go(hold.seized | hold.stuck)
        if hold.stuck:
            self.hold_here()
        output.unanswered.start()  # the load that it trusts has the contact in it

    def give_way(self, joints: Array) -> None:
        """Stop leading joints that cannot follow."""
        self._begin()
        self._proxy.give_way(joints)
        self._cascade.forget_stop()

    def hold_here(self) -> None:
        self._references.current = hold = Hold()
        hold.position = self._proxy.q.copy()
        self._proxy.stop_leading()
        self._cascade.forget_stop()

    def _begin(self) -> None:
        """A contact is judged once, while the proxy still shows where the arm was heading."""
        contact, torques = self._contact, isinstance(self._output, EffortOutput)
        touched = self._supervisor.by_force and (contact.pressing or contact.always_backs_off)
        if torques and touched and not self.begun:
            self._references.current = contact.back_off()
        self.begun = True
        if not isinstance(self._references.current, BackOff):
            self._references.stop_stiffly()
