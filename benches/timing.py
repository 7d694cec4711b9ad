"""Timing, and the lines of the table."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# A child's peak memory starts at its parent's, so a small process starts each command.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as record:
    print(time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status), file=record)
"""


@dataclass
class Ended:
    seconds: float
    megabytes: float
    out: str


def measure(*words: object, **env: str) -> Ended:
    with tempfile.NamedTemporaryFile("r") as record:
        command = [sys.executable, "-S", "-c", LAUNCHER, record.name, *map(str, words)]
        ended = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **env}, check=True)
        seconds, peak, code = record.read().split()
    if code != "0":
        raise RuntimeError(ended.stderr)
    return Ended(float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10), ended.stdout)


def leadlag(*words: object) -> Ended:
    return measure(os.environ["LEADLAG"], *words)


def models(*words: object, **env: str) -> dict[str, Any]:
    """One task of benches/models.rs, on one thread."""
    ended = measure(os.environ["LEADLAG_MODELS"], *words, RAYON_NUM_THREADS="1", **env)
    result = json.loads(ended.out)
    return {"prices": result} if isinstance(result, list) else {**result, "megabytes": ended.megabytes}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(*works: Callable[[], float], rounds: int = 3) -> list[float]:
    """Each work's median time. They take turns, so that a busy moment hits all alike."""
    times = [[work() for work in works] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def line(work: str, measured: str, target: str, met: bool) -> None:
    print(f"| {work} | {measured} | {target} | {'yes' if met else '**no**'} |", flush=True)
