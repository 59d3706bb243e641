"""`estimate` inside JAX's transformations, in float32, and on other devices.

Each jitted shape compiles the whole search, so there are few. Most are for the exponential family,
whose fits have closed forms: the rate is failures / total time.
"""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from fitted import fit_quietly
from harness import quick_jit, user_jit
from scipy import stats

import aptjax as apt

RNG = np.random.default_rng(0)
OPTIMA = pd.read_csv(Path(__file__).parents[1] / "reference" / "optima.csv").set_index(
    ["data", "family", "method"]
)


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def loops(function, *arguments):
    """The types that each loop of unknown length carries. Only the search has such loops."""
    found = equations(jax.make_jaxpr(function)(*arguments).jaxpr)
    return [[v.aval for v in e.outvars] for e in found if e.primitive.name == "while"]


def rate(times):
    return apt.estimate(apt.Exponential, times).params["rate"]


def test_grad_of_scan_of_nested_vmap_in_float32_with_censoring():
    times = RNG.exponential(size=(2, 3, 8, 9)).astype(np.float32)
    times[0, 1, 2, 3] = np.nan
    event = np.arange(9) % 3 > 0

    def of_one(times):
        return apt.estimate(apt.Exponential, apt.Lifetimes(times, event))

    def total(times):
        def step(total, batch):
            result = jax.vmap(jax.vmap(of_one), in_axes=1, out_axes=1)(batch)
            return total + result.params["rate"].sum(where=result.converged), result

        return jax.lax.scan(step, 0.0, times)

    with jax.enable_x64(False):
        slopes, result = quick_jit(jax.grad(total, has_aux=True))(times)
    expected = 6 / times.sum(-1, dtype=float)
    valid = np.isfinite(expected)
    np.testing.assert_array_equal(result.status, np.where(valid, 0, apt.Status.INVALID_DATA))
    assert slopes.dtype == result.objective.dtype == result.params["rate"].dtype == np.float32
    np.testing.assert_allclose(result.params["rate"], expected, rtol=1e-4)
    each = np.where(valid, -(expected**2) / 6, 0)[..., None]
    np.testing.assert_allclose(slopes, np.broadcast_to(each, times.shape), rtol=2e-4)


@pytest.mark.parametrize(
    ("family", "method", "jit"),
    [
        ("APE", "mle", user_jit),
        ("APTW", "ols", quick_jit),
        ("Erlang", "mle", quick_jit),
    ],
)
def test_a_jitted_estimate_reaches_the_best_known_optimum(family, method, jit):
    """The reference is SciPy's multi-start search, or for Erlang a scan of its closed form."""
    times = apt.datasets.load("bladder").time
    batch = np.stack([times, times[::-1] * 3])
    result = jit(lambda x: apt.estimate(family, x, method))(batch)
    fit = fit_quietly(family, batch, method)
    np.testing.assert_array_equal(result.status, fit.status)
    np.testing.assert_allclose(result.objective, fit.objective, rtol=1e-10)
    if family == "Erlang":
        known = min(
            -stats.gamma.logpdf(times, k, scale=times.mean() / k).sum() for k in range(1, 9)
        )
    else:
        known = OPTIMA.loc["bladder", family, method].objective
    assert result.objective[0] == pytest.approx(known, rel=1e-6)


def test_vmap_shares_one_queue_and_derivatives_search_once():
    times = jnp.ones((4, 5, 6))
    search = loops(rate, times)
    assert search
    assert loops(jax.vmap(jax.vmap(rate)), times) == search
    assert loops(jax.hessian(lambda x: rate(x * times).sum()), 1.0) == search


def test_vmap_over_fixed_values_alone_gives_a_profile():
    times, shapes = RNG.weibull(2.0, 20), jnp.array([0.5, 1.0, 3.0, -1.0])
    result = jax.vmap(lambda k: apt.estimate(apt.Weibull, times, fixed={"shape": k}))(shapes)
    expected = [np.mean(times**k) ** (-1 / k) for k in (0.5, 1.0, 3.0)]
    np.testing.assert_allclose(result.params["rate"], [*expected, np.nan], rtol=1e-6)
    assert result.status[-1] == apt.Status.INVALID_DATA


def test_both_levels_agree():
    times = RNG.weibull(2.0, (2, 3, 20))
    times[1, 1] = 1.0
    options = {"bounds": {"shape": (None, 2.0)}, "init": {"rate": 5.0}}
    with pytest.warns(apt.FitWarning):
        fit = apt.fit(apt.Weibull, times, **options)
    result = apt.estimate("Weibull", times, **options)
    assert set(fit.status.ravel()) == {0, apt.Status.BOUNDARY, apt.Status.INVALID_DATA}
    np.testing.assert_array_equal(result.status, fit.status)
    np.testing.assert_allclose(result.objective, fit.objective, rtol=1e-12)


def test_solver_reaches_the_search():
    traced = jax.make_jaxpr(lambda x, solver: apt.estimate("Exponential", x, solver=solver), [1])
    times = jnp.ones((4, 5, 6))
    assert str(traced(times, optax.sgd(0.123456))).count("0.123456")
    with pytest.raises(TypeError, match="optax optimiser"):
        apt.estimate(apt.Exponential, times, solver="adam")


@pytest.mark.parametrize(
    ("slip", "error", "message"),
    [
        (lambda x: apt.fit(apt.APE, x), apt.DataError, "use apt.estimate"),
        (lambda x: apt.fit(apt.APE, [1.0, 2.0, 4.0]), TypeError, "call fit beforehand"),
        (
            lambda x: apt.simulate(apt.Exponential(rate=x[0]), sizes=9, reps=9),
            TypeError,
            "concrete",
        ),
        (lambda x: apt.estimate(apt.APE, x[:, None]), apt.DataError, "one observation each"),
        (
            lambda x: apt.objective(apt.Exponential(rate=x), np.ones((2, 4))),
            ValueError,
            "last axis",
        ),
    ],
)
def test_a_slip_under_jit_names_its_remedy(slip, error, message):
    with pytest.raises(error, match=message):
        jax.jit(slip).trace(np.ones(3))


def test_an_empty_batch_gives_empty_results():
    assert rate(np.ones((0, 5))).shape == (0,)


def test_float32_lowers_for_cuda_with_no_callback_and_no_promotion():
    def loss(times, alpha):
        data = apt.Lifetimes(times, event=np.arange(30) < 25)
        result = apt.estimate(apt.APE, data, "mps", fixed={"alpha": alpha})
        return result.dist.ppf(0.1).sum() + result.objective.sum()

    # 64-bit types are switched on here, so a stray constant would show.
    shapes = jax.ShapeDtypeStruct((40, 30), np.float32), jax.ShapeDtypeStruct((), np.float32)
    gradient = jax.jit(jax.value_and_grad(loss, (0, 1)))
    exported = jax.export.export(gradient, platforms=["cuda"])(*shapes)
    assert exported.platforms == ("cuda",)
    assert {aval.dtype for aval in exported.out_avals} == {np.dtype(np.float32)}
    text = exported.mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text
    # The options are gathered in float64 and then cast. The compiled parts do all the arithmetic.
    parts = jax.extend.core.subjaxprs(gradient.trace(*shapes).jaxpr.jaxpr)
    types = [v.aval for part in parts for equation in equations(part) for v in equation.outvars]
    assert len(types) > 1000
    assert not [aval for aval in types if aval.dtype == np.float64 and not aval.weak_type]


def test_float64_lowers_for_cuda_with_no_callback():
    def loss(times):
        return apt.estimate(apt.APE, times).dist.ppf(0.1).sum()

    shape = jax.ShapeDtypeStruct((40, 100), np.float64)
    text = jax.export.export(jax.jit(jax.grad(loss)), platforms=["cuda"])(shape).mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text


def test_float32_finds_the_optima_that_float64_does():
    times = np.float32(apt.APE(alpha=0.5, rate=0.5).sample(jax.random.key(0), (200, 100)))
    with jax.enable_x64(False):
        single = jax.tree.map(np.asarray, apt.estimate(apt.APE, times))
    double = apt.estimate(apt.APE, np.float64(times))
    assert single.objective.dtype == np.float32
    assert (single.status == double.status).mean() > 0.97
    # A tenth of a standard error costs 0.005 in log-likelihood.
    assert np.max(apt.objective(single.dist, np.float64(times)) - double.objective) < 0.005


def test_several_devices_give_the_results_of_one():
    script = Path(__file__).with_name("on_four_devices.py")
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"}
    command = [sys.executable, "-W", "error", script]
    run = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_working_memory_does_not_grow_with_the_batch():
    def largest_in_the_search(samples):
        times = jax.ShapeDtypeStruct((samples, 128), float)
        return max(aval.size for carried in loops(rate, times) for aval in carried)

    assert largest_in_the_search(2**20) == largest_in_the_search(2**11)
