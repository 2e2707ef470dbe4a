"""The results files, and the verdict on each target."""

import json
import os
import platform
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

FOLDER = Path(__file__).parents[1] / "results"


def save(name: str, document: dict[str, Any]) -> None:
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{name}.json").write_text(json.dumps(document, indent=2) + "\n")


def latencies(rounds: list[dict[str, Any]], period: float) -> dict[str, float]:
    """Of the `seconds` of all rounds of a loop."""
    seconds = np.concatenate([each["seconds"] for each in rounds])
    return {
        "median_us": microseconds(seconds, 50),
        "p99_us": microseconds(seconds, 99),
        "worst_us": microseconds(seconds, 100),
        "periods": len(seconds),
        "missed_periods": int((seconds // period).sum()),
    }


def microseconds(seconds: ArrayLike, percentile: float) -> float:
    return round(1e6 * float(np.percentile(np.asarray(seconds), percentile)), 1)


def machine() -> str:
    """Call before measuring: the load says whether anything else was running."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return (
        f"{next(names, platform.machine())}, {len(os.sched_getaffinity(0))} cores, "
        f"Python {platform.python_version()}, load average {os.getloadavg()[0]:.1f} at the start"
    )


def judge(met: bool, target: str, measured: str) -> None:
    print(f"{'met   ' if met else 'MISSED'}  {target}: {measured}", flush=True)
