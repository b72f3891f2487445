"""Pyomo and PuLP models, there and back."""

import pickle

import numpy as np
import pytest

import bundle
import oracles

pyo = pytest.importorskip("pyomo.environ")
pulp = pytest.importorskip("pulp")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

PROFITS = {"a": (5, 3), "b": (4, 4)}
# Each knapsack holds one item, so the best is 5 + 4, and the constant.
BEST = 19


def pyomo_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(PROFITS), [0, 1], domain=pyo.Binary)
    m.gain = pyo.Objective(expr=10 + sum(PROFITS[k][j] * m.x[k, j] for k, j in m.x), sense=-1)
    m.fit = pyo.Constraint(list(PROFITS), rule=lambda m, k: 2 * m.x[k, 0] + 2 * m.x[k, 1] + 1 <= 4)
    m.item = pyo.Constraint([0, 1], rule=lambda m, j: m.x["a", j] + m.x["b", j] <= 1)
    return m, lambda: pyo.value(m.gain)


def pulp_model():
    m = pulp.LpProblem("knapsacks", pulp.LpMaximize)
    x = {(k, j): pulp.LpVariable(f"x_{k}_{j}", cat="Binary") for k in PROFITS for j in (0, 1)}
    m += 10 + pulp.lpSum(PROFITS[k][j] * x[k, j] for k, j in x)
    for k in PROFITS:
        m += 2 * x[k, 0] + 2 * x[k, 1] + 1 <= 4
    for j in (0, 1):
        m += x["a", j] + x["b", j] <= 1, f"item_{j}"
    return m, lambda: pulp.value(m.objective)


both = pytest.mark.parametrize("make", [pyomo_model, pulp_model])


@both
@pytest.mark.parametrize("coupling", [None, "item*"])
def test_a_model_goes_there_and_back(make, coupling):
    model, objective = make()
    split = oracles.decompose(model, coupling)
    result = bundle.solve_integer(split)
    assert result.bound == pytest.approx(BEST)
    split.write_back(result.solution)
    assert objective() == BEST
    assert pickle.loads(pickle.dumps(split)).structure == split.structure


@both
def test_the_arrays_and_a_vector_written_back(make):
    model, objective = make()
    mip = oracles.as_mip(model)
    assert (mip.sense, mip.offset, mip.cost.tolist()) == ("max", 10, [5, 3, 4, 4])
    assert mip.matrix.toarray().tolist() == [[2, 2, 0, 0], [0, 0, 2, 2], [1, 0, 1, 0], [0, 1, 0, 1]]
    assert mip.row_ub.tolist() == [3, 3, 1, 1] and np.isneginf(mip.row_lb).all()
    assert mip.integrality.all() and (mip.lb == 0).all() and (mip.ub == 1).all()
    oracles.decompose(model).write_back(np.array([0, 1, 1, 0]))
    assert objective() == 17
    oracles.decompose(model).write_back({mip.column_names[0]: 1})
    assert objective() == 15


def test_the_names_are_the_models_own():
    mip = oracles.as_mip(pyomo_model()[0])
    assert (mip.row_names[1:3], mip.column_names[1]) == (["fit[b]", "item[0]"], "x[a,1]")
    mip = oracles.as_mip(pulp_model()[0])
    assert (mip.row_names[:3], mip.column_names[1]) == (["_C1", "_C2", "item_0"], "x_a_1")


@both
@pytest.mark.parametrize(
    ("solution", "cause"),
    [
        (None, "nothing to write"),
        ([1, 0], "2 values, for 4"),
        ({"y": 1}, "no variable 'y'"),
        ([1, 0, 0, np.nan], "must be finite"),
        ([np.ones(2)], "1 arrays, for 2 blocks"),
    ],
)
def test_a_solution_that_does_not_fit_changes_nothing(make, solution, cause):
    model, objective = make()
    oracles.decompose(model).write_back([0, 0, 0, 0])
    with pytest.raises(ValueError, match=cause):
        oracles.decompose(model).write_back(solution)
    assert objective() == 10


def test_pyomos_parameters_fixed_variables_ranges_and_blocks():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.x, m.f = pyo.Var(bounds=(None, m.p)), pyo.Var()
    m.off = pyo.Block()
    m.off.y = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.off.never = pyo.Constraint(expr=m.x**2 <= 0)
    m.off.deactivate()
    m.same = pyo.Reference(m.x)
    m.range = pyo.Constraint(expr=(1, m.f * m.x + m.p * m.off.y + m.f, 9))
    m.f.fix(3)
    mip = oracles.as_mip(m)
    assert mip.column_names == ["x", "f", "off.y"] and not mip.cost.any()
    assert mip.matrix.toarray().tolist() == [[3, 0, 2]] and [*mip.row_lb, *mip.row_ub] == [-2, 6]
    assert (mip.lb.tolist(), mip.ub.tolist()) == ([-np.inf, 3, 0], [2, 3, np.inf])
    oracles.decompose(m, [0]).write_back({"x": 1, "off.y": 2})
    assert (m.x.value, m.f.value, m.off.y.value) == (1, 3, 2)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (lambda m: pyo.Constraint(expr=m.x["a", 0] * m.x["b", 0] <= 1), "extra is not linear"),
        (lambda m: pyo.Objective(expr=m.x["a", 0]), "2 active objectives"),
        (lambda m: pyo.SOSConstraint(var=m.x, sos=1), "extra is a SOSConstraint"),
        (lambda m: pyo.Var(domain=pyo.RangeSet(0, 10, 2)), "over reals or over integers"),
        (lambda m: pyo.Constraint(expr=pyomo_model()[0].x["a", 0] <= 1), "of another model"),
    ],
)
def test_what_is_not_a_mip_is_refused(part, cause):
    model, _ = pyomo_model()
    model.extra = part(model)
    with pytest.raises(ValueError, match=cause):
        oracles.as_mip(model)


def test_other_things_are_refused():
    with pytest.raises(ValueError, match="create_instance"):
        oracles.as_mip(pyo.AbstractModel())
    with pytest.raises(TypeError, match="not a str"):
        oracles.decompose("model.lp")
    with pytest.raises(TypeError, match="only a Pyomo or PuLP model"):
        oracles.decompose(oracles.Mip([1], [[1]]), [0]).write_back([0])


def test_a_pulp_problem_without_an_objective_or_limits(tmp_path):
    m = pulp.LpProblem("bare")
    x, y = pulp.LpVariable("x"), pulp.LpVariable("y", -1, cat="Integer")
    m += x - y == 2
    m += x >= y + 1
    m.writeLP(str(tmp_path / "bare.lp"))
    mip = oracles.as_mip(m)
    assert mip.column_names == ["x", "y"] and mip.lb.tolist() == [-np.inf, -1]
    assert (mip.row_lb.tolist(), mip.row_ub.tolist()) == ([2, 1], [2, np.inf])
