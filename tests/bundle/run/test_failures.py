"""A failure outside the oracle leaves the result and the trace."""

import numpy as np
import pytest

import bundle
import qp


def distance(x):
    return 1 + np.abs(x - 1).sum(), np.sign(x - 1)


def test_a_trace_that_cannot_be_written_is_a_warning(tmp_path):
    with pytest.warns(RuntimeWarning, match="trace .* was not saved"):
        result = bundle.minimize(distance, np.zeros(3), record=tmp_path)
    assert result.success and result.fun == pytest.approx(1)


@pytest.mark.filterwarnings("error")
def test_that_warning_as_an_error_carries_the_result(tmp_path):
    with pytest.raises(RuntimeWarning) as caught:
        bundle.minimize(distance, np.zeros(3), record=tmp_path)
    assert caught.value.result.fun == pytest.approx(1)


def test_any_error_carries_the_result_and_leaves_the_trace(tmp_path):
    with pytest.raises(ZeroDivisionError) as caught:
        bundle.minimize(distance, np.zeros(3), record=tmp_path / "t", callback=lambda _: 1 / 0)
    assert (caught.value.result.fun, caught.value.result.nfev) == (4, 1)
    assert qp.Trace.load(tmp_path / "t").dim == 3


def test_the_trace_does_not_replace_the_checkpoint(tmp_path):
    with pytest.raises(ValueError, match="a file each"):
        bundle.minimize(distance, np.zeros(3), record=tmp_path / "a", checkpoint=tmp_path / "a")
