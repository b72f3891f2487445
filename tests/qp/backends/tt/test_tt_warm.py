"""Counts that show TT and BTT to be warm: no event refactors, and few pivots follow one."""

import numpy as np
import pytest

import qp
from tests.qp.backends.tt.tt_model import Mirror

DIM, CUTS, ROUNDS = 60, 45, 15


def solved(factory, dim=DIM, cuts=CUTS):
    mirror = Mirror(factory, dim, 0, "gaussian")
    for _ in range(cuts):
        add(mirror)
    mirror.solve()
    return mirror


def add(m):
    m.add(m.rng.normal(size=m.dim), m.rng.random())


def add_row(m):
    m.add(m.rng.normal(size=m.dim), 0.0, 0.0)


def remove_basic(m):
    id = m.last.ids[0]
    m.backend.remove(id)
    del m.items[id]


def exchange_idle(m):
    id = next(id for id in m.items if id not in m.last.ids)
    m.backend.remove(id)
    del m.items[id]
    add(m)


def nudge_alphas(m):
    for item in m.items.values():
        item[1] += 0.05 * m.rng.random()
    m.backend.set_alphas(list(m.items), [item[1] for item in m.items.values()])


def nudge_t(m):
    m.t *= m.rng.uniform(0.6, 1.5)


def several(m):
    for event in (remove_basic, add, nudge_t, Mirror.set_alpha, add):
        event(m)


EVENTS = [add, add_row, remove_basic, exchange_idle, Mirror.set_alpha, nudge_alphas, nudge_t]
EVENTS += [Mirror.move, Mirror.add_variable, Mirror.remove_variable, several]


@pytest.mark.parametrize("factory", [qp.TT, qp.BTT])
@pytest.mark.parametrize("event", EVENTS, ids=lambda event: event.__name__)
def test_an_event_is_warm(factory, event):
    mirror, cold_pivots = solved(factory), 0
    before = mirror.backend.pivots
    assert before >= len(mirror.last.ids) - 1 > 20
    for _ in range(ROUNDS):
        event(mirror)
        mirror.solve()
        cold = mirror.cold()
        cold.solve(mirror.t)
        cold_pivots += cold.pivots
    assert mirror.backend.refactorizations == 0
    assert mirror.backend.pivots - before <= cold_pivots / 5


@pytest.mark.parametrize("factory", [qp.TT, qp.BTT])
def test_solving_again_takes_no_pivot(factory):
    mirror = solved(factory)
    before = mirror.backend.pivots
    mirror.solve()
    assert mirror.backend.pivots == before


def test_a_full_base_stays_warm():
    mirror = solved(qp.TT, dim=8, cuts=40)
    mirror.t = 1e3
    mirror.solve()
    assert len(mirror.last.ids) == 9
    before, cold_pivots = mirror.backend.pivots, 0
    for _ in range(40):
        several(mirror)
        mirror.solve()
        cold = mirror.cold()
        cold.solve(mirror.t)
        cold_pivots += cold.pivots
    assert mirror.backend.refactorizations == 0
    assert mirror.backend.pivots - before < cold_pivots


def test_a_new_metric_counts_as_a_refactorization_and_keeps_the_base():
    mirror = solved(qp.TT)
    before = mirror.backend.pivots
    mirror.metric = np.linspace(1, 1.01, DIM)
    mirror.backend.set_metric(mirror.metric)
    mirror.solve()
    assert mirror.backend.refactorizations == 1
    assert mirror.backend.pivots - before <= 2


def test_hundreds_of_bounds_change_in_a_few_pivots():
    mirror = solved(qp.BTT, dim=600, cuts=20)
    held = np.zeros(600, bool)
    for _ in range(6):
        before = mirror.backend.pivots, mirror.backend.refactorizations
        mirror.lower = np.where(mirror.rng.random(600) < 0.7, 0.0, -np.inf)
        mirror.upper = np.where(mirror.rng.random(600) < 0.3, 0.0, np.inf)
        mirror.backend.set_bounds(mirror.lower, mirror.upper)
        mirror.solve()
        was_held, held = held, mirror.last.d == 0
        assert (held != was_held).sum() > 200
        assert mirror.backend.pivots - before[0] <= 20
        assert mirror.backend.refactorizations - before[1] <= 3


def test_one_bound_changes_without_a_refactorization():
    mirror = solved(qp.BTT)
    for j in range(ROUNDS):
        mirror.lower[j] = mirror.last.d[j] + 0.01
        mirror.lower[max(j - 3, 0) : max(j - 2, 0)] = -np.inf
        mirror.backend.set_bounds(mirror.lower, mirror.upper)
        mirror.solve()
        assert mirror.last.d[j] == mirror.lower[j]
    assert mirror.backend.refactorizations == 0
