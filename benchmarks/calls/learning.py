"""Regularized fits to scikit-learn's data, with the regularizer held exactly."""

import time

import numpy as np
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.linear_model import Lasso
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import bundle
import oracles
from benchmarks.peers.conic import solve_qp

CLASSES = 10


def timed(function: oracles.Sum, dim: int) -> tuple[bundle.Result, str]:
    started = time.process_time()
    result = bundle.minimize(function, np.zeros(dim), max_evals=5000)
    return result, f"{result.status.name:10}{result.nfev:6}{time.process_time() - started:9.2f}"


def lasso(weight: float) -> None:
    """The cancer data, with its 495 standardized features of degree 2."""
    data, y = load_breast_cancer(return_X_y=True)
    features = PolynomialFeatures(2, include_bias=False).fit_transform(data)
    X, y = StandardScaler().fit_transform(features), y - y.mean()

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = X @ w - y
        return residuals @ residuals / (2 * len(y)), residuals @ X / len(y)

    result, line = timed(oracles.Sum([loss], l1=weight), X.shape[1])
    peer = Lasso(weight, fit_intercept=False, precompute=True, tol=1e-12, max_iter=10**6)
    w = peer.fit(X, y).coef_
    error = result.fun / (loss(w)[0] + weight * np.abs(w).sum()) - 1
    differences = np.count_nonzero((w != 0) != (result.x != 0))
    support = f"{np.count_nonzero(result.x)} nonzeros, {differences} unlike scikit-learn's"
    print(f"{'lasso':8}{weight:8g}  {line}{error:10.1e}  {support}", flush=True)


def svm(ridge: float, is_checked: bool = True) -> None:
    """Crammer and Singer's machine on the raw digits, with free intercepts."""
    data, labels = load_digits(return_X_y=True)
    X, own = np.column_stack([data, np.ones(len(data))]), np.eye(CLASSES)[labels]
    quadratic = np.tile(np.append(np.full(data.shape[1], ridge), 0.0), CLASSES)

    def loss(w: np.ndarray) -> tuple[float, np.ndarray]:
        scores = X @ w.reshape(CLASSES, -1).T
        shortfalls = 1 - own + scores - (scores * own).sum(axis=1, keepdims=True)
        rivals = np.eye(CLASSES)[shortfalls.argmax(axis=1)]
        return shortfalls.max(axis=1).mean(), ((rivals - own).T @ X).ravel() / len(X)

    result, line = timed(oracles.Sum([loss], quadratic=quadratic), len(quadratic))
    error = result.fun / _svm_optimum(X, own, quadratic) - 1 if is_checked else np.nan
    print(f"{'SVM':8}{ridge:8g}  {line}{error:10.1e}", flush=True)


def _svm_optimum(X: np.ndarray, own: np.ndarray, quadratic: np.ndarray) -> float:
    """The QP with a slack for each sample, and a row for each sample and class."""
    samples, slacks = sparse.csr_array(X), -sparse.identity(len(X))
    rows = [
        [*(samples.multiply((k == j) - own[:, [j]]) for j in range(CLASSES)), slacks]
        for k in range(CLASSES)
    ]
    A = sparse.bmat(rows, format="csc")
    A.eliminate_zeros()
    P = sparse.diags(np.append(quadratic, np.zeros(len(X))))
    c = np.append(np.zeros(len(quadratic)), np.full(len(X), 1 / len(X)))
    return solve_qp(P, c, A, (own - 1).T.ravel(), 1e-10).obj_val


def main() -> None:
    print(f"{'problem':8}{'weight':>8}  {'status':10}{'calls':>6}{'seconds':>9}{'error':>10}")
    for weight in (0.03, 0.01, 0.005, 0.003, 0.001):
        lasso(weight)
    for ridge in (1.0, 0.1, 0.01):
        svm(ridge)
