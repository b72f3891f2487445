"""A fresh process's time to import the package and solve a small problem."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.report.summary import Figure
from benchmarks.report.timing import best_times

REPEATS = 15
IMPORTS = "import scipy.optimize, pydantic"
SOLVE = "import bundle; bundle.minimize(lambda x: (abs(x[0]), [1 - 2 * (x[0] < 0)]), [1.0]{})"
# Three rows and three columns, in the scp format.
COVERING = "3 3  2 3 4  2 1 2  2 2 3  2 1 3"


def main() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "triangle.txt"
        file.write_text(COVERING)
        commands = {
            IMPORTS: ["-c", IMPORTS],
            "a first solve": ["-c", SOLVE.format("")],
            "a first solve with bounds": ["-c", SOLVE.format(", [(-1, 2)]")],
            "proxbundle solve": ["-m", "bundle", "solve", str(file), "--format", "scp"],
        }
        # An installed package has its bytecode. The warm-up writes it here, for both sides alike.
        env = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL, env=env)
        works = [partial(run, [sys.executable, *words]) for words in commands.values()]
        seconds = best_times(*works, repeats=REPEATS)
    print(f"{'process':34}{'seconds':>9}{'ratio':>7}")
    for name, taken in zip(commands, seconds, strict=True):
        print(f"{name:34}{taken:9.2f}{taken / seconds[0]:7.2f}")
    return [Figure(f"Start-up and a solve over `{IMPORTS}`", max(seconds) / seconds[0], 3)]
