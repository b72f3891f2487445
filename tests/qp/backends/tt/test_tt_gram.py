"""GramTT, which sees only products, against TT on the vectors behind them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qp


class Twins:
    """The same master in both backends. GramTT gets names, and can only ask for products."""

    def __init__(self, dim):
        self.vectors, self.ids, self.products = {}, {}, 0
        self.tt, self.gram = qp.TT(dim), qp.GramTT(self.inner)

    def inner(self, first, second):
        self.products += 1
        return self.vectors[first] @ self.vectors[second]

    def add(self, g, alpha, coefficient=1.0):
        name = f"item {len(self.vectors)}"
        self.vectors[name] = g
        self.ids[name] = self.tt.add(g, alpha, coefficient), self.gram.add(name, alpha, coefficient)
        return name

    def columns(self):
        return tuple(map(list, zip(*self.ids.values(), strict=True)))

    def compare(self, t):
        expected, found = self.tt.solve(t), self.gram.solve(t)
        vectors = {id: self.vectors[name] for name, (_, id) in self.ids.items()}
        pairs = zip([*found.ids, *found.row_ids], [*found.weights, *found.row_weights], strict=True)
        assert_allclose(-t * sum(w * vectors[id] for id, w in pairs), expected.d, atol=1e-9)
        assert found.v == pytest.approx(expected.v, abs=1e-9)
        products = np.array(list(vectors.values())) @ expected.d
        assert_allclose(self.gram.products(list(vectors)), products, atol=1e-9)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("dim", [1, 3, 12])
def test_the_same_answers_through_random_events(dim, integer):
    rng, twins = np.random.default_rng(dim), Twins(dim)
    twins.add(np.ones(dim), 0.0)
    for _ in range(60):
        g = rng.integers(-1, 2, dim).astype(float) if integer else rng.normal(size=dim)
        twins.add(g, rng.choice([0, rng.random()]), rng.choice([1, 1, 1, 2.5, 0]))
        name, pick = rng.choice(list(twins.ids)[1:]), rng.random()
        if pick < 0.5:
            for backend, id in zip((twins.tt, twins.gram), twins.ids.pop(name), strict=True):
                backend.remove(id)
        elif pick < 0.8:
            for backend, id in zip((twins.tt, twins.gram), twins.ids[name], strict=True):
                backend.set_alpha(id, pick)
        twins.compare(10 ** rng.uniform(-2, 2))


def test_variables_change_without_a_new_product():
    rng, twins = np.random.default_rng(0), Twins(4)
    for _ in range(8):
        twins.add(rng.normal(size=4), rng.random())
    twins.compare(1)
    assert twins.products == 8 * 9 / 2

    (tt_ids, gram_ids), entries = twins.columns(), rng.normal(size=8)
    twins.tt.add_variable(tt_ids, entries)
    twins.gram.add_entries(gram_ids, entries)
    for name, entry in zip(twins.ids, entries, strict=True):
        twins.vectors[name] = np.append(twins.vectors[name], entry)
    twins.compare(1)

    twins.tt.remove_variable(0)
    twins.gram.remove_entries(gram_ids, [g[0] for g in twins.vectors.values()])
    twins.vectors = {name: g[1:] for name, g in twins.vectors.items()}
    twins.compare(1)
    assert twins.products == 8 * 9 / 2


def test_removing_a_variable_that_dwarfs_the_rest():
    """Subtracting its share from Q leaves only rounding, so the products must be asked again."""
    rng, twins = np.random.default_rng(0), Twins(4)
    for _ in range(6):
        twins.add(rng.normal(size=4) * [1e8, 1, 1, 1], rng.random())
    twins.tt.remove_variable(0)
    entries = [g[0] for g in twins.vectors.values()]
    twins.vectors = {name: g[1:] for name, g in twins.vectors.items()}
    twins.gram.remove_entries(twins.columns()[1], entries)
    twins.compare(1)


def test_move_and_sensitivity():
    rng, twins = np.random.default_rng(1), Twins(5)
    for _ in range(9):
        twins.add(rng.normal(size=5), rng.random())
    twins.compare(0.4)
    expected, found = twins.tt.sensitivity(), twins.gram.sensitivity()
    for name in ("t_min", "t_max", "v_slope"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name))
    twins.tt.move(0.5, -0.1)
    twins.gram.move(0.5, -0.1)
    twins.compare(0.4)


@pytest.mark.parametrize("product", [np.nan, np.inf, -1.0])
def test_a_bad_product_is_refused_and_changes_nothing(product):
    backend = qp.GramTT(lambda g, h: product if "bad" in (g, h) else 4.0)
    backend.add("good", 0)
    with pytest.raises(ValueError, match="inner"):
        backend.add("bad", 0)
    assert backend.solve(1).v == pytest.approx(-4)
