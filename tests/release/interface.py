"""The public interface of the packages that are imported, as plain data."""

import argparse
import enum
import inspect
from importlib import import_module
from unittest import mock

import numpy as np

import bundle
import oracles
import qp

# Every path that the docs, the examples or the installed command use.
MODULES = ("bundle", "oracles", "oracles.problems", "qp", "qp.registry", "qp.testing")
OURS = ("bundle", "oracles", "qp")
# Records that users meet only inside others.
INNER = ("Multipliers", "Replay", "Sensitivity", "Event")


def describe():
    samples = {type(sample): sample for sample in _samples()}
    things = {
        f"{path}.{name}": getattr(module, name)
        for path, module in zip(MODULES, map(import_module, MODULES), strict=True)
        for name in module.__all__
    }
    things["bundle.cli.main"] = import_module("bundle.cli").main
    names, calls, values = set(things), {}, {}
    things |= {f"qp.{cls.__name__}": cls for cls in samples if cls.__name__ in INNER}
    for name, thing in things.items():
        if inspect.isfunction(thing):
            calls[name] = parameters(thing)
        elif isinstance(thing, enum.EnumMeta):
            values |= {f"{name}.{member.name}": member.value for member in thing}
        elif isinstance(thing, dict):
            names |= {f"{name}[{key}]" for key in thing}
        if inspect.isclass(thing):
            members = _members(thing, samples.get(thing))
            names |= {f"{name}.{member}" for member in members}
            bases = (base for base in thing.__mro__[1:] if _is_public(base, things))
            names |= {f"{name} is a {base.__name__}" for base in bases}
            for member in (*members, "__init__", "__call__"):
                method = getattr(thing, member, None)
                if inspect.isroutine(method) and _is_ours(method):
                    calls[f"{name}.{member}"] = parameters(method)
    for name, field in bundle.Options.model_fields.items():
        values[f"bundle.Options.{name}"] = repr(field.default)
    names |= {f"backend {name}" for name in qp.registry._BUILT_IN}
    for command, action in _arguments():
        flags = action.option_strings or [action.dest]
        names |= {f"proxbundle {command} {flag}" for flag in flags}
        names |= {f"proxbundle {command} {flags[-1]} {choice}" for choice in action.choices or ()}
        values[f"proxbundle {command} {flags[-1]}"] = repr((action.nargs, action.default))
    return {"names": sorted(names), "calls": calls, "values": values}


def _is_ours(thing):
    return (getattr(thing, "__module__", None) or "").partition(".")[0] in OURS


def _is_public(base, things):
    if base.__name__.startswith("_"):
        return False
    is_listed = any(base is thing for thing in things.values())
    return is_listed or (issubclass(base, BaseException | dict | tuple) and not _is_ours(base))


def parameters(function):
    """Each parameter as "name kind" or "name kind default"."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def _members(cls, sample):
    """Methods, properties and fields, and what only an instance has."""
    own = [vars(base) for base in cls.__mro__ if _is_ours(base)]
    names = {name for space in own for name in space}
    names |= {*getattr(cls, "__dataclass_fields__", ()), *getattr(sample, "__dict__", ())}
    names |= set(sample) if isinstance(sample, dict) else set()
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def _samples():
    """An instance of each class that sets attributes as it is made."""
    problem, one, two = oracles.problems.dem(), np.ones((1, 1)), np.ones((1, 2))
    block = oracles.Block([1.0], one, lambda cost: 1.0 * (cost < 0))
    model = oracles.Mip([1, 1], [[1, 0], [0, 1], [1, 1]], row_ub=1)
    recorder = qp.Recorder(qp.TT(1), 1)
    recorder.add(one[0], 0.0)
    recorder.solve(1.0)
    return [
        bundle.Solver(problem, problem.x0),
        result := bundle.minimize(problem, problem.x0),
        result.history[0],
        block,
        oracles.BlockFamily([1.0], one, abs, [1]),
        oracles.LinearBlock([1.0], one),
        oracles.Lagrangian([block], 0, 1),
        oracles.Rows(one),
        oracles.Part(problem, [0, 1]),
        oracles.Sum([problem]),
        model,
        oracles.decompose(model, [2]),
        oracles.MipBlock(model, two),
        oracles.AssignmentDual(one, one, [1]),
        oracles.NetworkDual([0], [1], [1], [1], [[1, -1]]),
        oracles.random_covering(2, 3),
        oracles.random_semi_assignment(2, 2),
        oracles.HeldKarpDual(np.ones((3, 3))),
        qp.BoxDual(1),
        qp.FrankWolfe(1),
        qp.LowRankMetric(1.0, one, one),
        qp.solve_qp(one, [1]).multipliers,
        recorder.backend.sensitivity(),
        recorder.trace.replay(qp.TT),
        recorder.trace.events[0],
        recorder,
    ]


def _arguments():
    """Each command of the command line with each of its arguments, and "-" for no command."""
    stop = {"autospec": True, "side_effect": SystemExit}
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", **stop) as parse:
        try:
            import_module("bundle.cli").main([])
        except SystemExit:
            parser = parse.call_args.args[0]
    for action in parser._actions:
        yield "-", action
        if isinstance(action.choices, dict):
            for command, inner in action.choices.items():
                yield from ((command, argument) for argument in inner._actions)
