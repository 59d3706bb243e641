"""A problem's derivatives, with and without a penalty, against the exponential's closed forms.

With a penalty of b·rate − a·log rate, the objective is (Σx + b)·rate − (n + a)·log rate.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import aptjax as apt
from aptjax.data import batch as batches
from aptjax.data.sample import Sample
from aptjax.estimators.likelihood import mle
from aptjax.fitting.constraints import constraints_for
from aptjax.fitting.problem import Problem
from aptjax.fitting.pure import differentiable_optima
from aptjax.fitting.solve import solve
from aptjax.fitting.tiles import Tiles
from aptjax.models.regression import as_model
from aptjax.optimise.solvers import Lbfgs


class GammaPenalty(NamedTuple):
    a: Any
    b: Any

    def __call__(self, model, theta):
        return self.b * jnp.exp(theta[0]) - self.a * theta[0]


TIMES = np.sort(np.random.default_rng(0).exponential(size=(2, 20)))
A, B = np.array([1.0, 30.0]), np.array([0.5, 2.0])
PLAIN = Problem(as_model("Exponential"), mle, constraints_for(apt.Exponential, (2,)))
PENALISED = replace(PLAIN, penalty=GammaPenalty(A, B))
cases = pytest.mark.parametrize(("problem", "a", "b"), [(PLAIN, 0, 0), (PENALISED, A, B)])


@cases
def test_the_value_gradient_and_hessian(problem, a, b):
    def of_one(problem, times, log_rate):
        sample = Sample(apt.Lifetimes(times), jnp.int32(20))
        tiles = Tiles.of(problem.model, mle, sample, problem.constraints.fixed)
        return problem.derivatives(tiles, jnp.asarray(False), (log_rate,), (None,), hessian=True)

    log_rate = np.array([-0.3, 1.1])
    found = jax.jit(jax.vmap(of_one))(problem, TIMES, log_rate)
    exposure = (TIMES.sum(-1) + b) * np.exp(log_rate)
    assert_allclose(found.value, exposure - (20 + a) * log_rate, rtol=1e-13)
    assert_allclose(found.first[0], exposure - (20 + a), rtol=1e-13)
    assert_allclose(found.second[0][0], exposure, rtol=1e-13)


@cases
def test_the_optimum(problem, a, b):
    best, _ = solve(problem, batches.as_batch(TIMES), Lbfgs())
    assert_allclose(np.exp(best.theta[:, 0]), (20 + a) / (TIMES.sum(-1) + b), rtol=1e-9)


def test_the_optimum_has_derivatives_in_the_penalty():
    def total(penalty):
        operands = jax.tree.map(
            jnp.asarray, (replace(PLAIN, penalty=penalty), apt.Lifetimes(TIMES))
        )
        return differentiable_optima(*operands, Lbfgs()).theta.sum()

    slopes = jax.grad(total)(PENALISED.penalty)
    assert_allclose(slopes, [1 / (20 + A), -1 / (TIMES.sum(-1) + B)], rtol=1e-8)


def test_data_are_validated_once_whatever_is_asked_of_the_fit(monkeypatch):
    calls, check = [], batches.can_be_fitted
    monkeypatch.setattr(batches, "can_be_fitted", lambda *given: calls.append(1) or check(*given))
    fit = apt.fit(apt.Exponential, TIMES)
    assert np.isfinite([*fit.se["rate"], *fit.interval().to_numpy().ravel()]).all()
    assert len(calls) == 1
