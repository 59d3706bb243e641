"""Condensed rows stand for the full data closely enough, and never change an answer."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import aptjax as apt
from aptjax.data.sample import Sample
from aptjax.estimators.condensing import gauss_nodes
from aptjax.estimators.estimator import Tile
from aptjax.estimators.spacings import mps
from aptjax.fitting.solve import fit_record, solve
from aptjax.optimise import multistart

RNG = np.random.default_rng(0)
nodes_of = jax.jit(gauss_nodes, static_argnums=4)
KINDS = {
    "smooth": lambda n: RNG.weibull(1.5, n),
    "heavy-tailed": lambda n: RNG.pareto(1, n),
    "tied": lambda n: np.ceil(4 * RNG.weibull(1.3, n)) / 4,
    "two clusters": lambda n: RNG.exponential(1, n) * RNG.choice([1, 300], n),
    "concentrated": lambda n: 100 + RNG.normal(0, 1, n),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("first", "count"), [(0, 0), (9, 1), (9, 2), (0, 5), (3, 41), (0, 250)])
def test_the_nodes_keep_the_count_and_three_moments_and_stay_among_the_rows(kind, first, count):
    key = np.log(np.sort(KINDS[kind](250)))
    key, rank = key - key.mean(), np.arange(250.0)
    nodes, ranks, weights = map(np.asarray, nodes_of(key, rank, first, count, 16))
    own = slice(first, first + count)
    for power in range(4):
        assert_allclose(weights @ nodes**power, (key[own] ** power).sum(), atol=1e-9)
    assert_allclose(weights @ (ranks * nodes), rank[own] @ key[own], atol=1e-8)
    assert_allclose(weights @ ranks, rank[own].sum(), atol=1e-8)
    assert (weights >= 0).all()
    used = nodes[weights > 0]
    assert_allclose(np.clip(used, key[first], key[first + count - 1]), used, atol=1e-9)


@pytest.mark.parametrize("last", [(4.5, 5, 6), (4.5, 5, 60), (4.5, 31, 90), (5, 9, 9)])
def test_spacings_condense_however_wide_the_last_three_are(last):
    time = np.append(stats.expon.ppf(np.arange(1, 98) / 101), last)
    sample = Sample(apt.Lifetimes(jax.numpy.asarray(time)), jax.numpy.int32(100))
    columns, rank, weight = mps.condense(sample, mps.rows(sample, None), 16)

    def condensed(shape, rate):
        tile = Tile(columns, rank, sample.n, weight)
        return -101 * mps.weighted_terms(apt.Weibull, tuple(np.log([shape, rate])), tile).sum()

    def exact(shape, rate):
        weibull = stats.weibull_min(shape, scale=1 / rate)
        spacings = -np.diff(np.hstack([1, weibull.sf(time), 0]))
        return np.log(np.where(spacings > 0, spacings, weibull.pdf(time[-1]))).sum()

    # The widths that are left out add the same constant at any parameters.
    gaps = [condensed(*at) - exact(*at) for at in [(1, 1), (0.7, 0.8), (1.2, 0.6), (0.5, 2)]]
    assert np.ptp(gaps) < 101 * multistart._ROUGH_ERROR / 2


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        *(
            (name, "complete")
            for name in ["mle", "mps", "wls", "ad", "percentile", "log_percentile"]
        ),
        ("mle", "censored"),
        ("mps", "censored"),
        ("mle", "weighted"),
    ],
)
def test_the_answer_is_that_of_a_search_on_the_full_data(method, kind):
    samples = [draw(n) for draw in KINDS.values() for n in (20, 90, 250) for _ in range(8)]
    if kind != "complete":
        ends = [np.quantile(x, RNG.choice([0.05, 0.5, 0.99])) * 1.001 for x in samples]
        samples = [
            apt.Lifetimes(np.minimum(x, t), x <= t) for x, t in zip(samples, ends, strict=True)
        ]
    if kind == "weighted":
        weights = (np.exp(2 * RNG.normal(size=len(x))) for x in samples)
        samples = [apt.Lifetimes(x.time, x.event, weights=next(weights)) for x in samples]
    record = fit_record(apt.APE, samples, method)
    problem, fit = record.problem, record.best
    uncondensed = replace(problem, estimator=replace(problem.estimator, condense=None))
    full = solve(uncondensed, record.batch, record.solver).best
    # Searches on the same rows would agree in every digit.
    assert (fit.theta != full.theta).any()
    np.testing.assert_array_equal(fit.status, full.status)
    assert_allclose(fit.value, full.value, rtol=1e-9)
    assert_allclose(fit.theta[record.converged, 1], full.theta[record.converged, 1], atol=1e-4)
