"""Runs the release binary and measures it."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

BINARY = os.environ.get("HEAVISIDE", str(Path(__file__).resolve().parents[1] / "target/release/heaviside"))

# A child's peak memory starts from its parent's, so the parent that measures is a fresh, small interpreter.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass
class Run:
    output: str
    wall_s: float
    cpu_s: float
    peak_mb: float


def heaviside(*arguments: str | Path) -> Run:
    command = [sys.executable, "-S", "-c", LAUNCHER, BINARY, *map(str, arguments)]
    output, _, figures = subprocess.check_output(command, text=True).rstrip().rpartition("\n")
    wall_s, cpu_s, peak = map(float, figures.split())
    return Run(output, wall_s, cpu_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def simulate(method: str, scratch: Path, *options: str) -> Path:
    """The folder of a new simulation."""
    heaviside("simulate", method, "-o", scratch / method, *options)
    return scratch / method
