"""Fit the constants from a perturbed start, or with --ablate say what each one earns."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from benchmarks.fit import cases, search
from benchmarks.fit.ablation import ablations
from benchmarks.fit.cases import Family
from benchmarks.instances import MissingInstances
from bundle.stabilize.tuning import FITTED, Tuning

# A case serves this many pairs, since making it costs a run.
_REUSE = 4


def scores(families: Sequence[Family], rng: Generator) -> Iterator[Callable[[Tuning], float]]:
    while True:
        made = [family(rng).score for family in families]
        yield from _REUSE * made


def compare(
    tunings: dict[str, Tuning], families: dict[str, Family], count: int, rng: Generator
) -> None:
    """Print the shipped constants' calls, and each tuning's change from them on the same cases."""
    made = [[family(rng) for _ in range(count)] for family in families.values()]
    shipped = np.array([[case.score(FITTED) for case in row] for row in made])
    print(f"\n{'':26}{'all':>7}{'±':>6}" + "".join(f"{name:>11}" for name in families))
    calls = "".join(f"{mean:11.0f}" for mean in np.exp(shipped.mean(axis=1)))
    print(f"{'shipped, in calls':26}{np.exp(shipped.mean()):7.1f}{'':6}{calls}")
    for label, tuning in tunings.items():
        change = np.array([[case.score(tuning) for case in row] for row in made]) - shipped
        error = np.sqrt(change.var(axis=1, ddof=1).mean() / change.size)
        each = "".join(f"{mean:+11.1%}" for mean in np.expm1(change.mean(axis=1)))
        print(f"{label:26}{np.expm1(change.mean()):+7.1%}{error:6.1%}{each}", flush=True)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fit", description=__doc__)
    add = parser.add_argument
    add("--ablate", nargs="*", choices=list(ablations()), metavar="CONSTANT", help="default: all")
    add("--train", nargs="+", default=list(cases.TRAINING), metavar="NAME",
        help="families, or public instances such as scp41 (default: %(default)s)")  # fmt: skip
    add("--held-out", nargs="*", default=list(cases.HELD_OUT), metavar="NAME",
        help="the same, for the report alone (default: %(default)s)")  # fmt: skip
    add("--pairs", type=int, default=6000, help="pairs of runs in the search (default 6000)")
    add("--perturb", type=float, default=3.0, help="how far off the start is (default 3, a factor)")
    add("--cases", type=int, default=30, help="cases of each family in a report (default 30)")
    add("--seed", type=int, default=0)
    parsed = parser.parse_args(arguments)
    if parsed.cases < 2 or parsed.perturb < 1 or min(parsed.pairs, parsed.seed) < 0:
        parser.error("--cases must be at least 2, --perturb 1, and --pairs and --seed 0")
    known, names = cases.TRAINING | cases.HELD_OUT, {*parsed.train, *parsed.held_out}
    try:
        known |= cases.public_families() if names - known.keys() else {}
    except MissingInstances as error:
        parser.error(f"the families are {', '.join(known)}, and there are {error}")
    if unknown := names - known.keys():
        parser.error(f"nothing is named {min(unknown)!r}; choose from {', '.join(known)}")
    parsed.held_out = {name: known[name] for name in parsed.held_out if name not in parsed.train}
    parsed.train = {name: known[name] for name in parsed.train}
    return parsed


def main(arguments: Sequence[str] | None = None) -> None:
    parsed = parse(arguments)
    searching, reporting = np.random.default_rng(parsed.seed).spawn(2)
    print("Calls are geometric means of those to reach 1e-6 and to stop. ± is a standard error.")
    if parsed.ablate is not None:
        tunings = {
            f"{name} = {getattr(tuning, name):g}": tuning
            for name, tuning in ablations().items()
            if name in parsed.ablate or not parsed.ablate
        }
        compare(tunings, parsed.train | parsed.held_out, parsed.cases, reporting)
        return
    start = search.perturbed(parsed.perturb, searching)
    stream = scores([*parsed.train.values()], searching)
    fitted = search.fit(start, stream, parsed.pairs, searching)
    print(f"\n{'':20}{'shipped':>9}{'start':>9}{'fitted':>9}")
    for name in asdict(FITTED):
        print(f"{name:20}" + "".join(f"{getattr(t, name):9.3g}" for t in (FITTED, start, fitted)))
    for title, families in (("Training, new cases", parsed.train), ("Held out", parsed.held_out)):
        if families:
            print(f"\n{title}", end="")
            compare({"start": start, "fitted": fitted}, families, parsed.cases, reporting)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
