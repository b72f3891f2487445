"""Pyomo's concrete models. Parameters and fixed variables count with their present values."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn

from oracles.mip.model import Mip
from oracles.modelling.linear import Column, Row, assemble

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)


def to_mip(model: Any) -> Mip:
    columns = [_column(variable) for variable in variables(model)]
    for part in model.component_objects(active=True):
        if isinstance(part, ActiveComponent) and part.ctype not in _UNDERSTOOD:
            raise ValueError(
                f"{part.name} is a {part.ctype.__name__}; state it with linear constraints"
            )
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    if len(goals) > 1:
        raise ValueError(f"the model has {len(goals)} active objectives, but may have only one")
    objective = _row(goals[0].name, goals[0].expr) if goals else Row("the objective")
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    rows = [_row(row.name, row.body, row.lb, row.ub) for row in constraints]
    sense = "max" if goals and goals[0].sense == pyo.maximize else "min"
    return assemble(columns, objective, rows, sense)


def variables(model: Any) -> list[Any]:
    """All of them, since an active constraint may use those of a block that is not."""
    if not model.is_constructed():
        raise ValueError("the Pyomo model is abstract; give the result of its create_instance")
    return list({id(found): found for found in model.component_data_objects(pyo.Var)}.values())


def assign(variable: Any, value: float) -> None:
    if not variable.fixed:
        variable.set_value(value, skip_validation=True)


def _column(variable: Any) -> Column:
    if variable.fixed:
        if variable.value is None:
            raise ValueError(f"the variable {variable.name} is fixed, but has no value")
        return Column(variable, variable.value, variable.value, False)
    if not (variable.is_continuous() or variable.is_integer()):
        raise ValueError(f"the variable {variable.name} must range over reals or over integers")
    return Column(variable, variable.lb, variable.ub, variable.is_integer())


def _row(name: str, expression: Any, lb: float | None = None, ub: float | None = None) -> Row:
    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise ValueError(f"{name} is not linear")
    return Row(name, zip(form.linear_vars, form.linear_coefs, strict=True), form.constant, lb, ub)
