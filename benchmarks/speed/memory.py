"""The peak resident memory of a process that holds 100 cuts of 100,000 variables."""

import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds
from threadpoolctl import threadpool_limits

import bundle

N, CUTS, CALLS = 100_000, 100, 300
CASES = {"free": None, "bounded": Bounds(0.0, 0.7)}


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would also count what the parent held when it started this process.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run(case: str, n: int) -> None:
    """Minimize the largest L1 distance of a block from its centre, so that many cuts stay basic."""
    centre = np.random.default_rng(0).random((2 * CUTS, n // (2 * CUTS)))

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        offsets = x.reshape(centre.shape) - centre
        distances = np.abs(offsets).sum(axis=1)
        slopes = np.full((len(centre), 1), 1e-5)
        slopes[distances.argmax()] += 1.0
        return float(slopes[:, 0] @ distances), (slopes * np.sign(offsets)).ravel()

    before = peak_megabytes()
    with threadpool_limits(1):
        result = bundle.minimize(oracle, np.zeros(n), CASES[case], max_cuts=CUTS, max_evals=CALLS)
    cuts = max(state.cuts for state in result.history)
    print(
        f"{case:9}{n:10}{cuts:6}{result.nfev:7}{result.timings.total:9.1f}"
        f"{8 * cuts * n / 1e6:10.0f}{before:12.0f}{peak_megabytes():9.0f}"
    )


def main() -> None:
    print(
        f"{'case':9}{'variables':>10}{'cuts':>6}{'calls':>7}{'seconds':>9}"
        f"{'cuts, MB':>10}{'before, MB':>12}{'peak, MB':>9}"
    )
    for case in CASES:
        program = f"from benchmarks.speed.memory import run; run({case!r}, {N})"
        root = Path(__file__).resolve().parents[2]
        line = subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True)
        print(line, end="", flush=True)
