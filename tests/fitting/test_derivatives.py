"""Derivatives through `estimate`, against finite differences of refits and against closed forms.

Nothing here is jitted, so the searches share their compiled stages. benchmarks/derivatives.py makes
the same comparison for every family and method.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from derivatives import MODES, derivative_along, error, hastily, moved, outputs, refits_along

import aptjax as apt
from aptjax.estimators.methods import METHODS

TIMES = np.random.default_rng(1).weibull(1.7, 14) * 2
EVENT = np.arange(14) % 4 != 0


def assert_agrees(path, *modes, status=apt.Status.CONVERGED):
    assert path(np.zeros(1)).status == status
    refits = refits_along(path)
    for mode in modes:
        derivative = derivative_along(path, mode)
        assert np.abs(derivative).max() > 1e-2
        assert error(derivative, refits, mode) < MODES[mode][2], mode


# The other modes are JAX's transformations of the same rule, so one method of each kind has them.
FURTHER_MODES = {"mps": ["reverse"], "lmoments": ["second"]}


@pytest.mark.parametrize("method", METHODS)
def test_each_method_in_the_data_and_in_a_fixed_value(method):
    def free(t):
        return apt.estimate(apt.Weibull, moved(TIMES, t), method)

    def with_fixed_shape(t):
        return apt.estimate(apt.Weibull, moved(TIMES, t), method, fixed={"shape": 1.3 + t})

    assert_agrees(free, "forward", *FURTHER_MODES.get(method, []))
    assert_agrees(with_fixed_shape, "forward")


def test_in_censored_times_entries_and_weights():
    def path(t):
        times, weights = moved(TIMES, t), 1 + t[:, None] * np.sin(np.arange(14))
        entry = times * (0.3 + t[:, None]) * (np.arange(14) % 2)
        upper = jnp.where(EVENT, times * (1 + (np.arange(14) % 3) / 2), np.inf)
        return apt.estimate(apt.Weibull, apt.Lifetimes.intervals(times, upper, entry, weights))

    assert_agrees(path, "forward")


def test_far_along_the_ridge_of_a_vanishing_alpha():
    # An outlier sends log alpha far below zero, where alpha and the rate are all but confounded.
    times = np.append(-np.log(np.linspace(0.02, 0.98, 40)), 40.0)
    assert apt.estimate(apt.APE, times[None]).params["alpha"] < 1e-3
    assert_agrees(lambda t: apt.estimate(apt.APE, moved(times, t)), "forward")


def test_a_count_stays_at_its_chosen_value():
    times = np.random.default_rng(2).gamma(3.0, size=(1, 14))
    result, change = jax.jvp(
        lambda x: apt.estimate(apt.Erlang, x).params, (times,), (np.ones_like(times),)
    )
    # At k stages, the rate is k / mean.
    assert change["stages"] == 0
    np.testing.assert_allclose(change["rate"], -result["stages"] / times.mean() ** 2, rtol=1e-6)


def test_a_parameter_on_a_bound_moves_with_the_bound_alone():
    def path(t, slope):
        bounds = {"shape": (None, 1.0 + slope * t)}
        return apt.estimate(apt.Weibull, moved(TIMES, t), bounds=bounds)

    for slope in 0, 1:
        along = lambda t, slope=slope: path(t, slope)  # noqa: E731
        assert_agrees(along, "forward", status=apt.Status.BOUNDARY)
        assert derivative_along(along, "forward")[0] == slope


def test_second_order_against_the_closed_form_and_at_a_weight_of_zero():
    def fitted(weights):
        result = apt.estimate(apt.Exponential, apt.Lifetimes(TIMES, EVENT, weights=weights))
        return outputs(result)[0]

    def exact(weights):
        failures = weights[0] @ EVENT
        log_rate = jnp.log(failures / (weights[0] @ TIMES))
        return jnp.stack([log_rate, failures * (1 - log_rate)])

    weights = jnp.arange(14.0)[None] / 7
    np.testing.assert_allclose(fitted(weights), exact(weights), rtol=1e-6)
    for derive in jax.jacrev, lambda function: jax.jacrev(jax.jacrev(function)):
        expected = jax.jit(derive(exact))(weights)
        np.testing.assert_allclose(hastily(derive(fitted), weights), expected, rtol=1e-6, atol=1e-9)


def test_failed_and_flat_samples_are_flagged_and_add_nothing_to_a_gradient():
    # Inspected once, at time 1, a sample pins down F(1) and nothing else.
    once = np.arange(14) % 2.0
    lower = np.stack([TIMES, np.where(EVENT, TIMES, np.nan), -TIMES, once])
    upper = np.stack([TIMES, TIMES, TIMES, np.where(once, np.inf, 1)])

    def loss(lower, weights):
        data = apt.Lifetimes.intervals(lower, upper[: len(lower)], 0.0, weights)
        result = apt.estimate(apt.Weibull, data)
        summary = result.params["shape"] * result.objective
        return jnp.where(result.converged, summary, 0).sum(), result.status

    gradient = jax.grad(loss, (0, 1), has_aux=True)
    (by_time, by_weight), status = hastily(gradient, lower, np.ones(14))
    assert [apt.Status(code).name for code in status.tolist()] == [
        *("CONVERGED", "INVALID_DATA", "INVALID_DATA", "FLAT")
    ]
    assert (by_time[1:] == 0).all()
    assert np.isfinite(by_time).all()
    # The weights are shared, so a NaN from any sample would reach them. Refits give their slope.
    nudge = 1e-4 * np.cos(np.arange(14))
    difference = loss(lower, 1 + nudge)[0] - loss(lower, 1 - nudge)[0]
    np.testing.assert_allclose(by_weight @ nudge, difference / 2, rtol=1e-4)


def test_equations_without_a_root_give_no_derivative():
    def path(t):
        return apt.estimate(apt.Weibull, moved(TIMES, t), "moments", bounds={"shape": (5, 6)})

    assert path(np.zeros(1)).status == apt.Status.NO_SOLUTION
    assert (derivative_along(path, "forward")[:2] == 0).all()
