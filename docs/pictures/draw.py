"""Draw the tutorials' pictures from runs of the tutorials' own code: `make pictures`."""

import contextlib
import os
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bundle
import qp
from oracles.problems import max_affine

HERE = Path(__file__).resolve().parent
BLUE, ORANGE, GREY = "#1f6fb2", "#d9700a", "#8a8a8a"
STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "proxbundle",  # the same run then gives the same file
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.figsize": (6.4, 3.2),
    "figure.constrained_layout.use": True,
}


def run(tutorial):
    """The names that a tutorial's code leaves behind."""
    text = (HERE.parent / "tutorials" / f"{tutorial}.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)), names)
    return names


def save(name):
    plt.savefig(HERE / f"{name}.svg", metadata={"Date": None})
    plt.close()


def steps_of(oracle, x0):
    """Each trial point of a run, and whether it became the centre."""
    solver, points = bundle.Solver(None, x0), []
    while not solver.done:
        points.append(solver.ask().x)
        solver.tell(oracle(points[-1]))
    return np.array(points), np.array([True] + [state.serious for state in solver.history[1:]])


def cuts(oracle):
    def on_the_road(x):
        value, slope = oracle(np.array([x[0], 0.0]))
        return value, slope[:1]

    points, _ = steps_of(on_the_road, [-4.0])
    grid = np.linspace(-5, 14, 200)
    _, panels = plt.subplots(1, 3, figsize=(8, 2.9), sharey=True)
    for axes, count in zip(panels, (2, 4, 6), strict=True):
        asked = points[:count]
        replies = [on_the_road(x) for x in asked]
        lines = [f + g * (grid - x) for x, (f, g) in zip(asked, replies, strict=True)]
        axes.plot(grid, np.transpose(lines), color=GREY, lw=0.6)
        axes.plot(grid, [on_the_road([x])[0] for x in grid], color="black", label="function")
        axes.plot(grid, np.max(lines, axis=0), "--", color=BLUE, lw=2, label="model")
        axes.plot(asked, [f for f, _ in replies], "o", color=ORANGE, label="oracle call")
        axes.set(title=f"{count} cuts", xlabel="x", xlim=(-5, 14), ylim=(0, 28))
    panels[0].set_ylabel("longest drive")
    panels[0].legend(loc="lower left")
    save("cuts")


def steps(oracle, towns):
    points, serious = steps_of(oracle, [0.0, 8.0])
    xs, ys = np.linspace(-1, 11, 70), np.linspace(-2.5, 9, 70)
    values = [[oracle(np.array([x, y]))[0] for x in xs] for y in ys]
    _, axes = plt.subplots(figsize=(6.4, 4))
    axes.contour(xs, ys, values, np.arange(7, 18, 1.5), colors=GREY, linewidths=0.5)
    centres = np.maximum.accumulate(np.where(serious, np.arange(len(points)), 0))
    for null in np.flatnonzero(~serious):
        axes.plot(*points[[centres[null], null]].T, ":", color=ORANGE)
    axes.plot(*towns.T, "s", color="black", label="town")
    axes.plot(*points[serious].T, "o-", color=BLUE, ms=5, label="serious step")
    axes.plot(*points[~serious].T, "x", color=ORANGE, label="null step")
    axes.annotate("start", points[0], (6, 4), textcoords="offset points")
    axes.set(aspect="equal", xlabel="km", ylabel="km", xlim=xs[[0, -1]], ylim=ys[[0, -1]])
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    save("steps")


def gap(oracle):
    solver, values = bundle.Solver(oracle, [0, 8], [(-10, 20)] * 2), []
    while not solver.done:
        solver.step()
        values.append((solver.result().fun, solver.result().optimum_bound))
    calls, (best, proven) = np.arange(1, len(values) + 1), np.transpose(values)
    _, axes = plt.subplots()
    axes.plot(calls, best, "o-", color=BLUE, ms=4, label="fun, the best value")
    axes.plot(calls, proven, "o-", color=ORANGE, ms=4, label="optimum_bound")
    axes.set(xlabel="oracle calls", ylabel="longest drive", ylim=(0, 18))
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend()
    save("gap")


def bound(dual, lp, optimum):
    _, axes = plt.subplots()
    rounds, bounds = zip(*((state.nfev, state.fun) for state in dual.history), strict=True)
    axes.axhline(optimum, color="black", lw=1, label="best plan")
    axes.plot(rounds, bounds, "o-", color=BLUE, ms=4, label="Lagrangian bound")
    axes.axhline(lp, color=ORANGE, ls="--", label="LP bound")
    axes.set(xlabel="round", ylabel="cost", ylim=(3 * lp - 2 * optimum, 1.3 * optimum - 0.3 * lp))
    axes.set_xlim(left=next(n for n, b in zip(rounds, bounds, strict=True) if b > 0.8 * lp) - 1)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="lower right")
    save("bound")


def plan(shares, solution):
    _, panels = plt.subplots(2, 1, figsize=(6.4, 3.6), sharex=True)
    tables = {"dual.primal": shares, "plan.solution": np.array(solution)}
    for axes, (title, table) in zip(panels, tables.items(), strict=True):
        machines, jobs = map(np.arange, table.shape)
        axes.pcolormesh(jobs, machines, table, cmap="Blues", vmin=0, vmax=1.8, ec="white")
        for machine, job in np.argwhere(table > 0.005):
            axes.text(job, machine, f"{table[machine, job]:.2g}", ha="center", va="center")
        axes.set(title=title, ylabel="machine", xticks=jobs, yticks=machines)
    panels[1].set_xlabel("job")
    save("plan")


def race(mine):
    def microseconds(trace, backend):
        replay = trace.replay(backend)
        return 1e6 * replay.seconds / len(replay.solutions)

    sizes, traces = (5, 10, 20, 40, 80), []
    for n in sizes:
        problem = max_affine(n, 3 * n)
        bundle.minimize(problem, problem.x0, metric="identity", record="race.npz", max_evals=100)
        traces.append(qp.Trace.load("race.npz"))
    _, axes = plt.subplots()
    for name, backend, colour in (("MyBackend", mine, ORANGE), ("TT", qp.TT, BLUE)):
        times = [min(microseconds(trace, backend) for _ in range(2)) for trace in traces]
        axes.loglog(sizes, times, "o-", color=colour, label=name)
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.set(xlabel="variables", ylabel="µs for a master")
    axes.legend()
    save("race")


def main():
    plt.switch_backend("svg")
    plt.rcParams.update(STYLE)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, Path.cwd())
        os.chdir(folder)
        first, second, third = map(run, ("minimize", "relax", "backend"))
        cuts(first["longest_drive"])
        steps(first["longest_drive"], first["towns"])
        gap(first["longest_drive"])
        bound(second["dual"], second["lp"].fun, second["exact"].fun)
        plan(second["shares"], second["plan"].solution)
        race(third["MyBackend"])


if __name__ == "__main__":
    main()
