"""Random events on TT and BTT. Each solve is checked against KKT and against a cold start."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qp
from tests.qp.backends.tt.tt_model import ALL_EVENTS, CUT_EVENTS, KINDS, Mirror

SUITES = {
    "tt-cuts": (qp.TT, CUT_EVENTS),
    "tt-all": (qp.TT, ALL_EVENTS),
    "btt-cuts": (qp.BTT, [*CUT_EVENTS, "set_bounds", "set_bounds"]),
    "btt-all": (qp.BTT, [*ALL_EVENTS, "set_bounds", "set_bounds"]),
}


def play(factory, dim, seed, kind, events):
    mirror = Mirror(factory, dim, seed, kind)
    for event in [*events, "solve"]:
        getattr(mirror, event)()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("suite", SUITES)
@settings(max_examples=12)
@given(data=st.data(), dim=st.sampled_from([3, 1, 2, 5, 10]), seed=st.integers(0, 2**32))
def test_any_order_of_events(suite, kind, data, dim, seed):
    factory, events = SUITES[suite]
    sequence = data.draw(st.lists(st.sampled_from(events), min_size=20, max_size=60))
    play(factory, dim, seed, kind, sequence)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("suite", SUITES)
def test_a_long_life(suite, kind):
    factory, events = SUITES[suite]
    play(factory, 20, 1, kind, np.random.default_rng(0).choice(events, 150))


@pytest.mark.parametrize("suite", SUITES)
def test_a_short_life(suite):
    factory, events = SUITES[suite]
    for seed, kind in enumerate(KINDS):
        play(factory, 3, seed, kind, np.random.default_rng(seed).choice(events, 30))


def test_the_mirror_notices_a_wrong_backend():
    class Stale(qp.TT):
        def set_alphas(self, ids, alphas):
            pass

    with pytest.raises(AssertionError):
        play(Stale, 3, 0, "gaussian", ["add"] * 6 + ["set_alphas"])
