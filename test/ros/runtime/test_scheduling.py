"""The real-time priority reaches the middleware's threads."""

import os
import subprocess
import sys

import pytest

PROBE = "import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))"


def test_every_thread_is_real_time_and_the_control_thread_comes_first(bench):
    if subprocess.run([sys.executable, "-c", PROBE], capture_output=True, check=False).returncode:
        pytest.skip("needs the right to real-time priorities")
    pid = bench({"realtime.priority": 2}).start().processes["node"].pid
    threads = map(int, os.listdir(f"/proc/{pid}/task"))
    priorities = {thread: os.sched_getparam(thread).sched_priority for thread in threads}
    assert priorities.pop(pid) == 2
    assert set(priorities.values()) == {1}
