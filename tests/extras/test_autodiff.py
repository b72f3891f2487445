"""Oracles from PyTorch and JAX. `make test-extras` runs these."""

import pickle
import re
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from scipy.optimize import linprog

import bundle
import oracles

A, b = np.random.default_rng(0).normal(size=(30, 4)), np.random.default_rng(1).normal(size=30)


def torch_fit(x):
    return (torch.from_numpy(A) @ x - torch.from_numpy(b)).abs().sum()


def jax_fit(x):
    return jnp.abs(A @ x - b).sum()


@pytest.fixture(params=["torch", "jax", "jax without jit"])
def fit(request):
    if request.param == "torch":
        return oracles.from_torch(torch_fit)
    return oracles.from_jax(jax_fit, jit=request.param == "jax")


def test_double_precision_without_a_global_change(fit):
    x = np.array([0.1, 0.2, 0.3, 0.4])[::-1]
    value, g = fit(x)
    assert value == pytest.approx(np.abs(A @ x - b).sum(), rel=1e-14)
    np.testing.assert_allclose(g, np.sign(A @ x - b) @ A, rtol=1e-13)
    assert jnp.ones(1).dtype == jnp.float32 and torch.ones(1).dtype == torch.float32
    assert pickle.loads(pickle.dumps(fit))(x)[0] == value


def test_a_run_reaches_the_lps_optimum(fit):
    optimum = -linprog(b, A_eq=A.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    result = bundle.minimize(fit, [0, 0, 0, 0], tol=1e-9)
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-9)
    assert oracles.check(fit, np.zeros(4)).ok


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_torch_differentiates_in_any_mode_and_leaves_parameters_alone(mode):
    weight = torch.tensor([2.0, 3.0], dtype=torch.float64, requires_grad=True)
    with mode():
        value, g = oracles.from_torch(lambda x: weight @ x)(np.ones(2))
    assert (value, g.tolist(), weight.grad) == (5, [2, 3], None)


@pytest.mark.parametrize(
    ("oracle", "words"),
    [
        (oracles.from_torch(lambda x: x.float().sum()), "float64"),
        (oracles.from_torch(lambda x: x.detach().sum()), "not connected"),
        (oracles.from_torch(lambda x: x), "one number"),
        (oracles.from_torch(lambda x: 1.0), "one number"),
        (oracles.from_jax(lambda x: x.astype("float32").sum()), "float64"),
        (oracles.from_jax(lambda x: x), "scalar"),
    ],
)
def test_mistakes_are_named(oracle, words):
    with pytest.raises(bundle.OracleError, match=words):
        bundle.minimize(oracle, np.ones(2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("passes_the_jitted", [True, False])
def test_a_function_that_ran_in_float32_before(jit, passes_the_jitted):
    data, x = A.copy(), np.array([0.1, 0.2, 0.3, 0.4])

    def size(x):
        return jnp.abs(data @ x).sum()

    jitted = jax.jit(size)
    assert jitted(x).dtype == jnp.float32
    value, g = oracles.from_jax(jitted if passes_the_jitted else size, jit)(x)
    assert value == pytest.approx(np.abs(A @ x).sum(), rel=1e-14)
    np.testing.assert_allclose(g, np.sign(A @ x) @ A, rtol=1e-13)
    if jit:
        assert jitted(x).dtype == jnp.float32


def traced_in_float32():
    data = torch.from_numpy(b[:2])
    return torch.jit.trace(lambda x: (data.to(x.dtype) * x).sum(), torch.ones(2))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: oracles.from_jax(partial(jnp.dot, jnp.array(b[:2]))),
        lambda: oracles.from_jax(partial(jnp.dot, jnp.array(b[:2])), jit=False),
        lambda: oracles.from_jax(lambda x: x.astype("float32") @ b[:2]),
        lambda: oracles.from_torch(lambda x: (torch.tensor(b[:2].tolist()) * x).sum()),
        lambda: oracles.from_torch(lambda x: x.float().double().sum()),
        lambda: oracles.from_torch(traced_in_float32()),
    ],
)
def test_float32_behind_a_float64_value_gives_one_warning(make):
    oracle = make()
    with pytest.warns(UserWarning, match="less than float64") as caught:
        oracle(np.ones(2)), oracle(np.zeros(2))
    assert sum("less than float64" in str(warning.message) for warning in caught) == 1


@pytest.mark.filterwarnings("error")
def test_jax_may_branch_on_x_without_jit():
    oracle = oracles.from_jax(lambda x: x[0] if x[0] > 0 else -2 * x[0], jit=False)
    assert [oracle(np.array([x]))[1][0] for x in (1.0, -1.0)] == [1, -2]


def test_the_manuals_code():
    page = (Path(__file__).parents[2] / "docs" / "oracles.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page.partition("## Automatic")[2], re.DOTALL)
    assert len(blocks) == 2
    for block in blocks:
        exec(block, names := {})
        assert names["res"].success
