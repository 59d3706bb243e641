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
    rows = problem.rows(Sample(apt.Lifetimes(TIMES), np.full(2, 20, np.int32)))
    log_rate = np.array([-0.3, 1.1])
    found = problem.derivatives(
        Tiles(rows, np.arange(2), np.ones(2, bool), np.False_),
        16,
        (log_rate,),
        (None,),
        hessian=True,
    )
    exposure = (TIMES.sum(-1) + b) * np.exp(log_rate)
    assert_allclose(found.value, exposure - (20 + a) * log_rate, rtol=1e-13)
    assert_allclose(found.first[0], exposure - (20 + a), rtol=1e-13)
    assert_allclose(found.second[0][0], exposure, rtol=1e-13)


@pytest.mark.parametrize("occupied", [[5], [0, 7], [1, 2, 6], [0, 2, 4, 5], [0, 1, 3, 4, 7]])
def test_no_digit_depends_on_how_many_slots_are_occupied(occupied):
    times = np.sort(np.random.default_rng(1).exponential(size=(8, 100)))
    sizes, log_rate = np.arange(100, 20, -10, dtype=np.int32), np.linspace(-1, 1, 8)
    problem = replace(PLAIN, constraints=constraints_for(apt.Exponential, (8,)))
    rows, slots = problem.rows(Sample(apt.Lifetimes(times), sizes)), np.arange(8)

    def sums(is_occupied):
        tiles = Tiles(rows, slots, is_occupied, np.False_)
        found = problem.derivatives(tiles, 16, (log_rate,), (None,), hessian=True)
        return np.array(jax.tree.leaves(found))[:, occupied]

    few, exposure = (
        sums(np.isin(slots, occupied)),
        times.cumsum(-1)[slots, sizes - 1] * np.exp(log_rate),
    )
    assert_allclose(few[1], (exposure - sizes)[occupied], rtol=1e-12)
    np.testing.assert_array_equal(few, sums(slots >= 0))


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
