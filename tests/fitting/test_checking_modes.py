"""JAX's checking modes are for a caller's own code, and a healthy fit passes them all."""

import contextlib

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import aptjax as apt

TIMES = apt.datasets.load("aircon").time


@contextlib.contextmanager
def checking():
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.debug_nans(True),
    ):
        yield


def test_a_fit_and_its_summary():
    plain = str(apt.fit(apt.APE, TIMES))
    with checking():
        assert str(apt.fit(apt.APE, TIMES)) == plain


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["eager", "jit"])
def test_an_estimate_and_its_gradient(wrap):
    def rate(times):
        return apt.estimate(apt.Exponential, times).params["rate"].sum()

    times = np.stack([TIMES, 2 * TIMES])
    with checking():
        value, slopes = wrap(jax.value_and_grad(rate))(times)
    rates = 1 / times.mean(-1, keepdims=True)
    assert_allclose(value, rates.sum(), rtol=1e-8)
    assert_allclose(slopes, np.broadcast_to(-(rates**2) / len(TIMES), times.shape), rtol=1e-7)
