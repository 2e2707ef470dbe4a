"""Our own guard is no second publisher, however discovery presents it."""

import signal

from proxycbf_ros.ros.messages.topics import COMMANDS


def test_a_restarted_guard_is_no_rival_of_the_one_that_was_killed(bench):
    arm = bench().start(guard=True)
    arm.signal(signal.SIGKILL, "guard")
    arm.launch("guard").wait_until(lambda: arm.count_publishers(COMMANDS) == 3)
    for _ in range(75):  # three searches for rivals
        assert arm.await_report()["fault"] == ""
    assert "second publisher" not in arm.output()
