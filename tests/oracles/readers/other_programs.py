"""Random models with awkward names, as HiGHS, SCIP, PuLP and Pyomo write and read them."""

import highspy
import numpy as np
import pytest

from oracles import Mip
from tests.oracles.models import INF

KEYWORDS = """
    max min maximum minimum maximize minimize st s.t. st. subject to such that bound bounds free
    gen general generals integer integers bin binary binaries semi semis sos sos1 end inf infinity
    user cuts lazy constraints pwlobj obj
    name rows columns rhs ranges endata objsense objname marker intorg lazycons usercuts quadobj
    sets indicators n l g e up lo fx fr mi bv
    cross_section node_coord_section edge_weight_type type dimension tsp eof fixed_edges
"""
ODD = """
    *RHS* * *x x* $ $x x$ 007 1E5 1 2x e1 E5 d0 4D0 1/2 3.10 .x x.1 nan inflow infinite #x %x //x
    { {} {"a" 'MARKER' 'x' x(1,2) x[1] x;y x_1 é 東京 x&y @x ~x x!
"""
NAMES = [case(word) for word in KEYWORDS.split() for case in (str.lower, str.upper, str.title)]
NAMES += 3 * ODD.split()


def awkward_model(seed):
    """Up to five rows and columns, of which about half have an awkward name."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 6, 2)

    def names(size, prefix):
        odd = rng.choice(sorted(set(NAMES)), size, replace=False).tolist()
        return [name if rng.random() < 0.5 else f"{prefix}{k}" for k, name in enumerate(odd)]

    numbers = [1, 1, -1, 2, -3.5, 2.5e-5, 4e7]
    matrix = rng.choice([0, 0, 0, *numbers], (m, n))
    matrix[rng.integers(0, m, n), np.arange(n)] = rng.choice(numbers, n)
    matrix[np.arange(m), rng.integers(0, n, m)] = rng.choice(numbers, m)
    sides = np.array([(-INF, 4), (-2.5, INF), (3, 3), (0, 0), (-1, 6), (-INF, 0)])
    limits = np.array([(0, INF), (0, 1), (-INF, INF), (-INF, -2), (-3, 7), (2, 2), (1, INF)])
    return Mip(
        rng.choice([0, *numbers], n),
        matrix,
        *rng.choice(sides, m).T,
        *rng.choice(limits, n).T,
        rng.random(n) < 0.5,
        sense=str(rng.choice(["min", "max"])),
        offset=rng.choice([0, 0, 7, -1.5]),
        row_names=names(m, "row"),
        column_names=names(n, "col"),
    )


def entries(model):
    """What the model says, however its rows are named, ordered or split in two.

    Pyomo and PuLP add a variable of their own for a constant or for an empty objective.
    """
    names, offset, columns = model.column_names, model.offset, {}
    for j, name in enumerate(names):
        if name in ("ONE_VAR_CONSTANT", "__dummy"):
            offset += model.cost[j] * (name != "__dummy")
        else:
            columns[name] = (model.cost[j], model.lb[j], model.ub[j], model.integrality[j])
    halves = []
    for row, lb, ub in zip(model.matrix.toarray(), model.row_lb, model.row_ub, strict=True):
        terms = sorted((x, a) for x, a in zip(names, row, strict=True) if a and x in columns)
        halves += [
            (terms, *half) for half in ((">", lb), ("<", ub)) if terms and abs(half[1]) < INF
        ]
    return model.sense, offset, columns, sorted(halves)


def _rows(model):
    return zip(model.row_names, model.matrix.toarray(), model.row_lb, model.row_ub, strict=True)


def _columns(model):
    lb, ub = ([float(v) if abs(v) < INF else None for v in side] for side in (model.lb, model.ub))
    return zip(model.column_names, lb, ub, model.integrality, strict=True)


def _dot(coefficients, variables):
    return sum(float(a) * x for a, x in zip(coefficients, variables, strict=True) if a)


def _like(model, **changes):
    fields = {"row_names": model.row_names, "column_names": model.column_names}
    fields |= {"sense": model.sense, "offset": model.offset, **changes}
    limits = model.row_lb, model.row_ub, model.lb, model.ub
    return Mip(model.cost, model.matrix, *limits, model.integrality, **fields)


# Each writer returns the model that it meant, since some change names or drop the constant.


def write_with_highs(model, path):
    highs = highspy.Highs()
    highs.silent()
    for j, name in enumerate(model.column_names):
        highs.addCol(model.cost[j], model.lb[j], model.ub[j], 0, [], [])
        highs.changeColIntegrality(j, highspy.HighsVarType(int(model.integrality[j])))
        highs.passColName(j, name)
    for i, (name, row, lb, ub) in enumerate(_rows(model)):
        highs.addRow(lb, ub, np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
        highs.passRowName(i, name)
    highs.changeObjectiveOffset(model.offset)
    if model.sense == "max":
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.writeModel(str(path))
    return Mip.from_highs(highs)


def write_with_scip(model, path):
    scip = pytest.importorskip("pyscipopt")
    made = scip.Model()
    made.hideOutput()
    x = [
        made.addVar(name, ("B" if (lb, ub) == (0, 1) else "I") if whole else "C", lb, ub)
        for name, lb, ub, whole in _columns(model)
    ]
    made.setObjective(_dot(model.cost, x) + model.offset + scip.Expr(), f"{model.sense}imize")
    for name, row, *sides in _rows(model):
        lb, ub = (float(side) if abs(side) < INF else None for side in sides)
        made.addCons(scip.scip.ExprCons(_dot(row, x), lb, ub), name)
    made.writeProblem(str(path), verbose=False)
    return model


def write_with_pulp(model, path):
    pulp = pytest.importorskip("pulp")
    made = pulp.LpProblem("m", pulp.LpMaximize if model.sense == "max" else pulp.LpMinimize)
    x = [
        pulp.LpVariable(name, lb, ub, "Integer" if whole else "Continuous")
        for name, lb, ub, whole in _columns(model)
    ]
    made += pulp.lpSum([_dot(model.cost, x)])
    for name, row, lb, ub in _rows(model):
        if lb > -INF:
            made += (_dot(row, x) == lb if lb == ub else _dot(row, x) >= lb), name
        if lb < ub < INF:
            made += _dot(row, x) <= ub, name if lb == -INF else f"{name}_upper"
    (made.writeLP if path.suffix == ".lp" else made.writeMPS)(str(path))
    return _like(model, offset=0, column_names=[variable.name for variable in x])


def write_with_pyomo(model, path):
    pyo = pytest.importorskip("pyomo.environ")
    made, columns = pyo.ConcreteModel(), list(_columns(model))
    made.x, made.rows = pyo.Var(range(len(columns))), pyo.ConstraintList()
    x = list(made.x.values())
    for variable, (_, lb, ub, whole) in zip(x, columns, strict=True):
        variable.domain = pyo.Reals
        if whole:
            variable.domain = pyo.Binary if (lb, ub) == (0, 1) else pyo.Integers
        variable.bounds = lb, ub
    sense = pyo.maximize if model.sense == "max" else pyo.minimize
    made.goal = pyo.Objective(expr=_dot(model.cost, x) + model.offset, sense=sense)
    names = {id(v): name for v, name in zip(x, model.column_names, strict=True)}
    for name, row, lb, ub in _rows(model):
        names[id(made.rows.add((lb, _dot(row, x), ub)))] = name
    made.write(str(path), io_options={"labeler": lambda part: names.get(id(part), part.name)})
    return model


def read_with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise OSError("HiGHS refuses the file")
    return Mip.from_highs(highs)


def read_with_scip(path):
    found = pytest.importorskip("pyscipopt").Model()
    found.hideOutput()
    found.readProblem(str(path))
    x, rows = found.getVars(), found.getConss()
    terms = [found.getValsLinear(row) for row in rows]
    return Mip(
        [v.getObj() for v in x],
        np.array([[row.get(v.name, 0) for v in x] for row in terms]).reshape(len(rows), len(x)),
        [found.getLhs(row) for row in rows],
        [found.getRhs(row) for row in rows],
        [v.getLbOriginal() for v in x],
        [v.getUbOriginal() for v in x],
        [v.vtype() != "CONTINUOUS" for v in x],
        sense=found.getObjectiveSense()[:3],
        offset=found.getObjoffset(),
        column_names=[v.name for v in x],
    )


WRITERS = [write_with_highs, write_with_scip, write_with_pulp, write_with_pyomo]
READERS = [read_with_highs, read_with_scip]
