"""Is the bound from the structure that is found as strong as that from the modeller's?

`python -m benchmarks.truth.structure [NAME ...]` runs the models whose labels hold a NAME. Each is
decomposed as it is, and again with its names scrambled and its rows and columns shuffled. The
large ones are only decomposed. Times are CPU seconds.
"""

import json
import sys
import time
from collections.abc import Iterator, Sequence

import bundle
import oracles
from benchmarks import instances
from benchmarks.report.summary import Figure, table
from benchmarks.truth.structured_models import LARGE, MODELS, scrambled

# Two runs that each stop within 1e-6 may differ by this much.
TOLERANCE = 1e-5


def cases(names: Sequence[str]) -> Iterator[tuple[str, oracles.Mip, float]]:
    """Each model, with the bound to reach."""
    folder = instances.folder()
    for name, known in json.loads((folder / "references.json").read_text()).items():
        if name.startswith("dec/") and _is_chosen(name, names):
            yield name, oracles.read_mip(folder / name), known["dantzig_wolfe"]
    for label, make in MODELS.items():
        if _is_chosen(label, names):
            planted = make()
            yield label, planted.model, bundle.solve_dual(planted.natural().lagrangian()).bound


def is_as_strong(bound: float, target: float, sense: str) -> bool:
    gain = bound - target if sense == "min" else target - bound
    return gain >= -TOLERANCE * max(abs(target), 1.0)


def _is_chosen(label: str, names: Sequence[str]) -> bool:
    return not names or any(name in label for name in names)


def main(names: Sequence[str] = ()) -> list[Figure]:
    runs = weaker = 0
    print(f"{'model':34}{'to reach':>12}{'bound':>12}{'find':>7}{'solve':>7}  structure")
    for label, model, target in cases(names):
        for form, version in (("", model), (", scrambled", scrambled(model, 0)[0])):
            start = time.process_time()
            split = oracles.decompose(version)
            found = time.process_time()
            bound = bundle.solve_dual(split.lagrangian()).bound
            times = f"{found - start:7.2f}{time.process_time() - found:7.1f}"
            mark = "" if is_as_strong(bound, target, model.sense) else "  WEAKER"
            runs, weaker = runs + 1, weaker + bool(mark)
            row = f"{label + form:34}{target:12.3f}{bound:12.3f}{times}  {split.structure}{mark}"
            print(row, flush=True)
    for label, make in LARGE.items():
        if _is_chosen(label, names):
            model = scrambled(make().model, 0)[0]
            start = time.process_time()
            split = oracles.decompose(model)
            size, seconds = f"{model.matrix.nnz} entries", time.process_time() - start
            print(f"{label + ', scrambled':34}{size:>24}{seconds:7.2f}{'':7}  {split.structure}")
    return [Figure(f"bounds weaker than the modeller's, of {runs}", weaker, 0)]


if __name__ == "__main__":
    print(f"\n{table(main(sys.argv[1:]))}")
