"""The table of modelling languages. None is imported unless one of its models is given."""

import os
from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol, cast

from oracles._checks import finite_array
from oracles.mip.model import Mip

# The package and the name of a model's class, and the module here that knows it.
_LANGUAGES = {("pyomo", "BlockData"): "pyomo_models", ("pulp", "LpProblem"): "pulp_models"}


class Language(Protocol):
    def to_mip(self, model: Any) -> Mip: ...

    def variables(self, model: Any) -> list[Any]:
        """The model's variables, each with a `name`, in the order of the `Mip`'s columns."""

    def assign(self, variable: Any, value: float) -> None: ...


def language_of(model: Any) -> Language | None:
    for kind in type(model).__mro__:
        key = kind.__module__.partition(".")[0], kind.__name__.lstrip("_")
        if key in _LANGUAGES:
            return cast(Language, import_module(f"oracles.modelling.{_LANGUAGES[key]}"))
    return None


def as_mip(model: Any) -> Mip:
    """A model from Pyomo, PuLP or highspy as a `Mip`, with its sense, constant and names.

    Args:
        model: A concrete Pyomo model, a `pulp.LpProblem`, a `highspy.Highs`, or a `Mip`.

    Returns:
        A copy that later changes to the model do not reach. A `Mip` is returned as it is.

    Raises:
        TypeError: If the model is none of these.
        ValueError: If it is not linear, or has several objectives.
    """
    if isinstance(model, Mip):
        return model
    if (language := language_of(model)) is not None:
        return language.to_mip(model)
    if hasattr(model, "getLp"):
        return Mip.from_highs(model)
    hint = "; for a file, use oracles.read or read_mip" * isinstance(model, str | os.PathLike)
    raise TypeError(
        "expected a Pyomo model, a pulp.LpProblem, a Mip or a highspy.Highs, "
        f"not a {type(model).__name__}{hint}"
    )


def set_values(model: Any, values: Mapping[str, float]) -> None:
    """Give the model's variables these values, by name. Any that were added since keep theirs."""
    if (language := language_of(model)) is None:
        raise TypeError("only a Pyomo or PuLP model that was given to decompose can be written to")
    for variable in language.variables(model):
        if (value := values.get(variable.name)) is not None:
            language.assign(variable, value + 0.0)


def named_values(solution: Any, names: list[str]) -> dict[str, float]:
    """A vector over these names, or a mapping in which one that is left out is zero, checked."""
    if solution is None:
        raise ValueError("solution is None, so there is nothing to write back")
    if isinstance(solution, Mapping):
        if unknown := solution.keys() - set(names):
            raise ValueError(f"the model has no variable {min(unknown, key=str)!r}")
        solution = [solution.get(name, 0.0) for name in names]
    values = finite_array(solution, "solution", 1)
    if len(values) != len(names):
        raise ValueError(f"solution has {len(values)} values, for {len(names)} variables")
    return dict(zip(names, values.tolist(), strict=True))
