"""Each public name is in the API reference and documents its arguments, and the examples run."""

import dataclasses
import doctest
import enum
import inspect
import re
from pathlib import Path

import pytest

import bundle
import oracles
import qp

MODULES = (bundle, oracles, oracles.problems, qp, qp.registry, qp.testing)
REFERENCE = "".join(
    page.read_text(encoding="utf-8") for page in (Path(__file__).parents[1] / "docs/api").iterdir()
)
NAMES = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}
DOCUMENTED = {
    name: thing
    for name, thing in NAMES.items()
    if (inspect.isroutine(thing) or inspect.isclass(thing)) and name != "oracles.Oracle"
}
MAIN = (
    *("bundle.minimize", "bundle.maximize", "bundle.Solver", "bundle.solve_dual"),
    *("bundle.solve_integer", "oracles.Lagrangian", "oracles.check", "qp.TT", "qp.solve_qp"),
)


def sections(thing, *headings):
    """The text under these headings of a docstring in Google's style."""
    pattern = rf"^(?:{'|'.join(headings)}):\n((?:    .*\n?)+)"
    return "".join(re.findall(pattern, inspect.getdoc(thing), re.MULTILINE))


def arguments(thing):
    """A function's parameters, an enumeration's members, or a class's fields or parameters."""
    if not inspect.isclass(thing):
        return list(inspect.signature(thing).parameters)
    if issubclass(thing, enum.Enum):
        return list(thing.__members__)
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
    if thing is bundle.Query:  # only the driver makes one
        return ["x", "accuracy"]
    if vars(thing).get("_is_protocol"):
        return []
    fields = getattr(thing, "_fields", None) or getattr(thing, "model_fields", None)
    if fields or not inspect.isfunction(thing.__init__):
        return list(fields or ())
    return list(inspect.signature(thing.__init__).parameters)[1:]


def test_the_reference_covers_every_name():
    for module in MODULES:
        assert f".. automodule:: {module.__name__}\n" in REFERENCE
    for name, thing in NAMES.items():
        if inspect.ismodule(thing):
            assert thing in MODULES
        elif name not in DOCUMENTED:  # a table or a type alias has no docstring of its own
            assert f"{name.rpartition('.')[2]}`" in REFERENCE, name


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_arguments_and_the_result_are_documented(name):
    thing = DOCUMENTED[name]
    assert thing.__doc__
    text = sections(thing, "Args", "Attributes")
    # An entry names one argument or several, and may explain another beside them.
    entries = re.findall(r"^    ([\w*, ]+):", text, re.MULTILINE) + re.findall(r"`(\w+)`", text)
    assert set(arguments(thing)) <= set(re.findall(r"\w+", " ".join(entries)))
    if inspect.isroutine(thing) and arguments(thing):
        returns_nothing = inspect.signature(thing).return_annotation in (None, "None")
        assert returns_nothing or sections(thing, "Returns")


@pytest.mark.parametrize(
    "name", sorted({*MAIN, *(n for n, thing in DOCUMENTED.items() if ">>>" in str(thing.__doc__))})
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
