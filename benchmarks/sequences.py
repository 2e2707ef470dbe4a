"""Random sequences of calls, pushes, bad states and clock jumps, judged on the plant.

Each has eight actions, with init's file on any of the three command interfaces. A tenth run on the
Panda and the UR10, and the others on three geared joints. A sequence passes if:

- No barrier is crossed, and every command is within its limits and rates. A servo's rates are not
  checked across a stale or late stamp, which acts as a lost state.
- The arm rests within 3 s, and then stays within 0.01 rad. Before that, a joint that has stuck
  short of where it is held may slip to there, by up to 0.03 rad.
- A stop stands until a reset, every reference ends with a result that fits, and no fault is
  unprovoked.
"""

import argparse
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path
from typing import Any

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from support import results
from support.results import judge

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from helpers.sequences import STEPS, sequences_on

BATCH = 25
# One batch in so many is on the Panda and the UR10, whose sequences take longer.
LARGE_EVERY = 10


def run_batch(number: int) -> dict[str, Any]:
    """A batch ends at its first failure, which is not shrunk: that would take longer than all."""
    arms = ["small"] if number % LARGE_EVERY else ["panda", "ur10"]
    finished: Counter[str] = Counter()
    options = settings(
        max_examples=BATCH,
        stateful_step_count=STEPS,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    try:
        run_state_machine_as_test(seed(number)(sequences_on(arms, finished)), settings=options)
    except Exception as error:
        failure = [f"batch {number}: {error!r}", *getattr(error, "__notes__", [])]
        print(*failure, sep="\n", flush=True)
        return {"finished": finished, "failure": failure}
    return {"finished": finished, "failure": None}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=1000, help="the first batch's seed")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with Pool(given.jobs) as pool:
        batches = pool.map(run_batch, range(given.first, given.first + given.count // BATCH), 1)
    finished = sum((batch["finished"] for batch in batches), Counter())
    failures = [batch["failure"] for batch in batches if batch["failure"]]
    seconds = finished.pop("seconds", 0)
    results.save(
        "sequences",
        {
            "first": given.first,
            "simulated_seconds": seconds,
            "passed": finished,
            "failures": failures,
        },
    )
    judge(not failures, "no sequence fails", f"{len(failures)} fail, {finished.total()} pass")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
