"""What every family must do: the exported ones, stacks of generators, and users' own."""

import definitions
import harness
import jax
import mpmath as mp
import numpy as np
import pytest
from definitions import COMBINATIONS, STACKS, USERS
from harness import assert_logs_close
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import aptjax as apt
from aptjax.families.catalogue import FAMILIES

EVERY = [*FAMILIES.values(), *STACKS, *USERS, *COMBINATIONS]


def each_of(families):
    return pytest.mark.parametrize("family", families, ids=str)


every_family = each_of(EVERY)


def cases(family, spread=0.8, count=3):
    """Parameter values, (parameter, case, 1). Case 0 has alpha = 1, unit shapes and no skew."""
    coordinates = np.random.default_rng(0).uniform(-spread, spread, (len(family.parameters), count))
    coordinates[:, 0] = 0
    named = dict(zip(family.parameters, coordinates[..., None], strict=True))
    if "loc" in named:  # Beside any other loc, the far lower tail has no float64 of its own.
        named["loc"] = 0 * named["loc"]
    if "stages" in named:
        named["stages"] = 2 * np.abs(named["stages"])
    return np.stack(list(family.from_unconstrained(named).params.values()))


def theta(family, **options):
    return tuple(harness.theta_of_values(family, cases(family, **options)))


def times(family, logit, **options):
    """Quantiles of the units that fail. Beside any that do not, the far upper tail is lost."""
    if family.is_defective:
        share = definitions.failing_share(family, cases(family, **options))
        p = special.expit(np.minimum(logit, 10 + np.asarray(logit) / 100))
        logit = np.log(share * p) - np.log1p(-share * p)
    return harness.quantile(family, theta(family, **options), logit)


def test_every_exported_family_and_generator_is_covered():
    exported = [getattr(apt, name) for name in apt.__all__]
    assert {family for family in exported if isinstance(family, apt.Family)} == {*FAMILIES.values()}
    used = set()
    for family in EVERY:
        while hasattr(family, "generator"):
            used.add(family.generator)
            family = family.base
    assert {item for item in exported if isinstance(item, type(apt.alpha_power))} <= used


@every_family
def test_values_match_the_definition(family):
    values, at = cases(family), theta(family)
    x = times(family, np.array([-90, -12, -1, 0.4, 12, 90]))
    functions = harness.evaluate(family, at, x)
    with mp.workdps(definitions.DIGITS):
        exact = [
            [jax.tree.leaves(definitions.functions(family, case, t)) for t in row]
            for case, row in zip(values[..., 0].T, x, strict=True)
        ]
    logpdf, loghazard, *tails = np.moveaxis(np.array(exact, float), -1, 0)
    assert_logs_close(functions.logpdf, logpdf, 1e-10)
    assert_logs_close(functions.loghazard, loghazard, 1e-10)
    # A tail's logarithm keeps its relative accuracy even where it is nearly 0.
    assert_allclose(functions.tails, tails, rtol=1e-10, equal_nan=False)


@every_family
def test_density_integrates_to_the_cdf_and_to_one(family):
    at = theta(family)
    edges = times(family, np.arange(-30.0, 31))
    nodes, weights = special.roots_legendre(32 if family.components else 8)
    half = np.diff(np.log(edges))[..., None] / 2
    x = edges[:, :-1, None] * np.exp(half * (1 + nodes))
    logpdf = harness.evaluate(family, tuple(theta_i[..., None] for theta_i in at), x).logpdf
    mass = (np.exp(logpdf) * x * half) @ weights
    tails = harness.evaluate(family, at, edges).tails
    share = definitions.failing_share(family, cases(family))[:, 0]
    beyond = share - tails.cdf[:, -1] if family.is_defective else 0
    assert_allclose(mass.sum(-1) + beyond, share, rtol=1e-9)
    assert_allclose(mass[:, :30], np.diff(tails.cdf)[:, :30], rtol=1e-8)
    assert_allclose(mass[:, 30:], -np.diff(tails.sf)[:, 30:], rtol=1e-8)


@every_family
def test_quantiles_invert_in_both_tails(family):
    at = theta(family, spread=4, count=32)
    logit = np.array([-300, -100, -36, -9, -2, -1e-3, 0, 0.5, 3, 9, 36, 100, 300])
    x = harness.quantile(family, at, logit)
    assert (x[:, 1:] >= x[:, :-1]).all()
    held = (x > 1e-290) & (x < 1e290)
    if family.is_defective:
        share = definitions.failing_share(family, cases(family, spread=4, count=32))
        is_clear = np.abs(special.expit(logit) - share) > 1e-12
        is_past = special.expit(logit) > share
        assert_array_equal(np.isinf(x)[is_clear], is_past[is_clear])
        assert held[~is_past].mean() > 0.6
    else:
        assert held.mean() > 0.6
    tails = harness.evaluate(family, at, x).tails
    assert_logs_close(
        (tails.logcdf - tails.logsf)[held], np.broadcast_to(logit, x.shape)[held], 1e-8
    )


def _difference(function, step=1e-3):
    """The derivative at 0, with an error of order step^4."""
    near, far = (function(k * step) - function(-k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)


@every_family
def test_first_and_second_derivatives_match_differences(family):
    x = times(family, np.array([-45, -6, -0.5, 0, 2, 7, 45]))
    at = np.stack(np.broadcast_arrays(*theta(family), x))
    # Steps in x and in loc are relative to x. Each direction in turn lies along axis 1.
    scales = np.stack([x if name in ("loc", "x") else x**0 for name in (*family.parameters, "x")])
    at, direction = at[:, None], np.eye(len(at))[..., None, None] * scales[:, None]

    def value(t):
        *moved, moved_x = at + t * direction
        return harness.blend(harness.evaluate(family, moved, moved_x))

    def derivatives(t):
        both = harness.gradient_and_curvature(family, tuple(at + t * direction), tuple(direction))
        return np.array(both) * scales[:, None]

    gradient, curvature = derivatives(0)
    assert_logs_close(gradient[:, 0], _difference(value, 2e-4), 1e-7)
    assert_logs_close(curvature, _difference(lambda t: derivatives(t)[0], 2e-4), 1e-6)


@every_family
def test_quantile_derivatives_match_differences(family):
    at, logit = np.stack(theta(family))[:, None], np.array([-20, -2, 0, 1, 20])
    logit = logit[:-1] - 2.5 if family.is_defective else logit
    direction = np.eye(len(at))[..., None, None]
    x, slope = harness.quantile_and_slope(family, tuple(at), logit, tuple(direction))
    expected = _difference(lambda t: harness.quantile(family, at + t * direction, logit), 1e-4)
    assert_logs_close(slope / x.clip(np.abs(expected)), expected / x.clip(np.abs(expected)), 1e-6)


@every_family
def test_limits_outside_the_support_are_exact(family):
    at, x = theta(family), np.array([-np.inf, -1, 0, np.inf])
    functions = harness.evaluate(family, at, x)
    share = definitions.failing_share(family, cases(family))[:, 0]
    with np.errstate(divide="ignore"):
        below, above = [0, 1, -np.inf, 0], [share, 1 - share, np.log(share), np.log1p(-share)]
    for reading, first, last in zip(functions.tails, below, above, strict=True):
        assert (reading[:, :3] == first).all()
        assert_allclose(reading[:, 3], last, rtol=1e-13 * family.is_defective)
    assert (functions.logpdf[:, [0, 1, 3]] == -np.inf).all()
    assert (functions.loghazard[:, :2] == -np.inf).all()
    assert_array_equal(functions.loghazard[:, 2], functions.logpdf[:, 2])


@every_family
def test_limits_outside_the_support_have_no_slope(family):
    at, x = theta(family), np.array([-np.inf, -1, 0, np.inf])
    x = x[:-1] if family.is_defective else x  # the share that never fails has one
    assert not np.any(harness.gradient_and_curvature(family, (*at, x), (1.0,) * (len(at) + 1)))


@each_of([*FAMILIES.values(), *STACKS, *COMBINATIONS[:2]])
def test_no_time_is_too_extreme(family):
    x = np.array([0, *10.0 ** np.arange(-300, 301, 20), 1e308, np.inf])
    functions = harness.evaluate(family, theta(family, spread=4, count=15), x)
    assert not np.isnan(jax.tree.leaves(functions)).any()
    assert (functions.logpdf[:, 1:] < np.inf).all()
    assert_allclose(functions.tails.cdf + functions.tails.sf, 1, rtol=1e-12)
    assert (functions.tails.logcdf[:, 1:] >= functions.tails.logcdf[:, :-1]).all()
    assert (functions.tails.logsf[:, 1:] <= functions.tails.logsf[:, :-1]).all()


@every_family
def test_nan_in_gives_nan_out(family):
    inputs = np.where(np.eye(len(family.parameters) + 1), np.nan, 0.1)[..., None]
    *at, x = inputs
    assert np.isnan(jax.tree.leaves(harness.evaluate(family, at, x * [-1, 0, 20, np.inf]))).all()
    assert np.isnan(harness.quantile(family, at, x)).all()


@every_family
def test_float32_draws_follow_the_cdf_under_jit_and_vmap(family):
    values = cases(family)[..., 0].astype(np.float32)
    draws, single = harness.user_jit(harness.draw_and_evaluate, static_argnums=0)(
        family, values.T, jax.random.key(1)
    )
    assert {part.dtype.name for part in jax.tree.leaves((draws, single))} == {"float32"}
    double = harness.evaluate(
        family, tuple(harness.theta_of_values(family, values[..., None])), draws
    )
    fails = np.isfinite(draws) | (not family.is_defective)
    assert_logs_close(*(np.array(jax.tree.leaves(x))[:, fails] for x in (single, double)), 1e-4)
    # Those that never fail are spread evenly over the probability that is left.
    spread = np.random.default_rng(0).uniform(double.tails.cdf, 1)
    uniforms = np.where(fails, double.tails.cdf, spread)
    assert stats.kstest(uniforms, "uniform", axis=-1).pvalue.min() > 0.01


@every_family
def test_unconstrained_coordinates_and_pytrees_round_trip(family):
    values = dict(zip(family.parameters, cases(family), strict=True))
    dist = family(**values)
    flat, structure = jax.tree.flatten(dist)
    for copy in (family.from_unconstrained(dist.unconstrained), structure.unflatten(flat)):
        assert copy.family == family
        assert copy.batch_shape == (3, 1)
        assert_allclose(list(copy.params.values()), list(values.values()), rtol=1e-14, atol=1e-16)


@every_family
def test_an_invalid_parameter_is_named(family):
    valid = dict(zip(family.parameters, cases(family)[:, 1, 0], strict=True))
    for name in family.parameters:
        wrong = [np.nan, np.inf, [valid[name], -np.inf]]
        kind = name.removesuffix("_2")
        wrong += {"mu": [], "loc": [], "stages": [0, 2.5], "skew": [-1.1, 1.1]}.get(kind, [-1.0])
        wrong += {"cured": [1.0], "weight": [1.1]}.get(kind, [])
        wrong += [] if kind in ("mu", "loc", "skew", "share", "beta", "cured", "weight") else [0.0]
        for value in wrong:
            with pytest.raises(ValueError, match=f"'s {name} must be"):
                family(**{**valid, name: value})
