"""One function is never answered for by another, in memory or from disk."""

import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import aptjax as apt
from aptjax.families.custom import formula
from aptjax.runtime import kernels
from aptjax.runtime.computations import Computation
from aptjax.runtime.fingerprints import Nameless, name_of

TIMES = apt.datasets.load("kevlar").time
RATE = {"rate": apt.Positive(unit=-1)}
GRID = np.linspace(0, 2, 1000)


def table(c):
    """Far over 1 KB, and different only in its middle."""
    return np.where(np.arange(1000) == 500, c, GRID)


def with_slope(slope):
    function = jax.custom_jvp(lambda x: x)
    function.defjvps(lambda step, _, x: slope(x) * step)
    return function


def by_callback(c):
    def scaled(x):
        return np.float64(c * x)

    return lambda x: jax.pure_callback(scaled, jax.ShapeDtypeStruct((), np.float64), x)


def root(c):
    def solve(x):
        return jax.lax.custom_root(lambda y: y - x, x, lambda _, y: y, lambda _, y: c * y)

    return solve


VARIED = {
    "number": lambda c: lambda x: np.nextafter(1, c) * x,
    "table": lambda c: lambda x: (x * table(c)).sum(),
    "JAX's table": lambda c: (lambda own: lambda x: jnp.interp(x, GRID, own))(jnp.array(table(c))),
    "jitted table": lambda c: jax.jit(lambda x: (x * table(c)).sum()),
    "branch": lambda c: lambda x: jax.lax.cond(x > 0, lambda: (x * table(c)).sum(), lambda: x),
    "loop": lambda c: lambda x: jax.lax.fori_loop(0, 3, lambda _, y: c * y, x),
    "stop_gradient": lambda c: lambda x: x * (jax.lax.stop_gradient(x) if c else x),
    "rule": lambda c: with_slope(lambda x: c),
    "table in a rule": lambda c: with_slope(lambda x: (x * table(c)).sum()),
    "rule in a rule": lambda c: with_slope(with_slope(lambda x: c)),
    "rule in a jit": lambda c: jax.jit(with_slope(lambda x: c)),
    "root's rule": root,
    "key": lambda c: (lambda key: lambda x: x * jax.random.normal(key))(jax.random.key(int(c))),
}


@pytest.mark.parametrize("make", VARIED.values(), ids=VARIED)
def test_functions_are_equal_only_if_values_and_derivatives_are(make):
    first, again, other = (Computation.of(make(c), 1.0) for c in (0.0, 0.0, 2.0))
    assert first == again != other
    assert name_of(first) == name_of(again) != name_of(other)


def test_a_callback_has_no_name_and_equals_only_itself():
    function = by_callback(2.0)
    first, again, other = (Computation.of(x, 1.0) for x in (function, function, by_callback(3.0)))
    assert first == again != other
    with pytest.raises(Nameless):
        name_of(first)


def test_an_array_that_is_edited_later_is_copied_or_refused():
    grid = GRID.copy()
    plain = Computation.of(lambda x: (x * grid).sum(), 1.0)
    jitted = jax.jit(lambda x: (x * grid).sum())
    inner = Computation.of(jitted, 1.0)
    grid[500] += 1
    assert_allclose(plain(1.0), GRID.sum())
    assert Computation.of(jitted, 1.0) != inner
    with pytest.raises(ValueError, match="changed in place"):
        inner(1.0)


@pytest.fixture(params=["memory", "disk"])
def later(request):
    """Call it between two analyses: for "disk", the second is as in another process."""
    return lambda: request.param == "disk" and kernels._entries.cache_clear()


def test_each_table_of_patients_gets_its_own_survival(later):
    fit = apt.fit(
        apt.regression(apt.Weibull, time="karno + celltype"), apt.datasets.load("veteran")
    )
    karno, p = np.linspace(20, 90, 137), fit.params
    for kind, effect in ("adeno", 0), ("squamous", p["time:celltype[T.squamous]"]):
        patients = fit.at({"karno": karno, "celltype": kind})
        found = apt.derived(lambda dist: dist.sf(100.0).mean(), patients, kind="wald")
        scaled = 100 * p["rate"] / np.exp(p["time:karno"] * karno + effect)
        assert_allclose(found["estimate"], np.exp(-(scaled ** p["shape"])).mean(), rtol=1e-10)
        later()


def test_an_edited_grid_and_a_changed_rule_get_their_own_answers(later):
    fit, grid = apt.fit(apt.Exponential, TIMES), GRID.copy()
    rate, se = fit.params["rate"], fit.se["rate"]

    def survival(dist):
        return dist.sf(grid).mean()

    for slope in (1.0, 3.0):
        found = apt.derived(survival, fit, kind="wald")
        assert_allclose(found["estimate"], np.exp(-rate * grid).mean(), rtol=1e-10)
        rule = with_slope(lambda _, slope=slope: slope)
        options = {"kind": "wald", "within": (None, None)}
        found = apt.derived(lambda dist, rule=rule: rule(dist.params["rate"]), fit, **options)
        assert_allclose(found["upper"], rate + slope * special.ndtri(0.975) * se, rtol=1e-8)
        grid *= 2
        later()


def test_a_jitted_prior_with_a_table_gets_its_own_answer(later):
    for weights in np.full(500, 0.01), np.full(500, 0.1):
        prior = jax.jit(lambda rate, weights=weights: -(weights * rate).sum())
        fit = apt.fit(apt.Exponential, TIMES, prior={"rate": prior})
        assert_allclose(fit.params["rate"], 102 / (TIMES.sum() + weights.sum()), rtol=1e-8)
        later()


@pytest.mark.parametrize("in_place", [False, True])
def test_a_family_follows_its_variable_and_a_result_keeps_the_old(later, in_place):
    state = {"factors": np.full(500, 1.0)}
    family = apt.define_baseline(
        "Own", RATE, cumhazard=lambda x, rate: jnp.mean(state["factors"]) * rate * x
    )
    old, old_dist = apt.fit(family, TIMES), family(rate=1.0)
    state["factors"] = np.multiply(state["factors"], 2, out=state["factors"] if in_place else None)
    later()
    new = apt.fit(family, TIMES)
    for fit, factor in (old, 1), (new, 2):
        rate = 1 / (factor * TIMES.mean())
        assert_allclose([fit.params["rate"], fit.se["rate"]], [rate, rate / 101**0.5], rtol=1e-8)
        assert_allclose(fit.dist.logpdf(TIMES).sum(), fit.loglik, rtol=1e-12)
    assert_allclose([old_dist.sf(1.0), family(rate=1.0).sf(1.0)], np.exp([-1, -2]), rtol=1e-12)
    assert_allclose(apt.estimate(family, TIMES).params["rate"], new.params["rate"], rtol=1e-8)


def test_a_generator_follows_its_variable_through_any_combination():
    power = [1.0]
    raised = apt.define_generator(
        "raised", {"a": apt.Positive()}, logsf=lambda base, a: power[0] * a * base.logsf
    )
    family = apt.cured(apt.mixture(apt.Exponential, raised(apt.Exponential)))
    values = {"cured": 0.0, "weight": 0.0, "rate_1": 1.0, "a_2": 1.0, "rate_2": 1.0}
    assert family(**values).family is family
    power[0] = 3.0
    assert_allclose(family(**values).logsf(1.0), -3, rtol=1e-12)
    power[0] = -1.0
    with pytest.raises(ValueError, match="outside"):
        family(**values)


def test_a_pickled_result_does_not_take_up_a_changed_variable(monkeypatch):
    factor = [1.0]
    family = apt.define_baseline("Own", RATE, cumhazard=lambda x, rate: factor[0] * rate * x)
    dist = family(rate=1.0)
    factor[0] = 2.0
    pickled = cloudpickle.dumps((family, dist))
    assert_allclose(pickle.loads(pickled)[1].logsf(1.0), -1, rtol=1e-12)
    monkeypatch.setattr(formula, "_alive", {})  # as in another process
    family, dist = pickle.loads(pickled)
    assert_allclose(family(rate=1.0).logsf(1.0), -2, rtol=1e-12)
    with pytest.raises(ValueError, match="reads a variable"):
        dist.logsf(1.0)
