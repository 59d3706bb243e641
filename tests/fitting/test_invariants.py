"""What holds for every family and sample: an honest status, one answer, and no better point.

Each example is a whole batch, half of it awkward.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from fitted import fit_quietly
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import aptjax as apt
from aptjax.families.catalogue import FAMILIES
from aptjax.families.parameters import Between, Real, Vast

COUNT, LONGEST = 48, 60
# Above the 1e-7 at which the search rests, and far below any difference between two optima.
SAME_OBJECTIVE = 1e-6
SAME_THETA = 1e-4

CASES = [(name, "mle") for name in FAMILIES] + [("APE", "mps"), ("APE", "ols")]
SCALED = [case for case in CASES if FAMILIES[case[0]].has_scale]
AWKWARD = [
    lambda x: np.array([float(f"{time:.1e}") for time in x]),  # ties
    lambda x: np.append(x[1:], x.max() * 1e3),
    lambda x: np.append(x[1:], x.min() / 1e6),
    lambda x: 1 + x / x.max() / 100,  # concentrated
    lambda x: x * np.resize([1, 300], len(x)),  # two clusters
    lambda x: x[:5],
]

# Hypothesis mixes the source's constants into a wide range, so any edit would change the samples.
SEEDS = st.sampled_from(range(3))
every_case = pytest.mark.parametrize(("name", "method"), CASES)
# A smaller seed is no simpler, so nothing is shrunk. A failure prints the samples at fault.
few_batches = settings(phases=[Phase.generate])


@dataclass(frozen=True)
class Problem:
    family: apt.Family
    method: str
    truth: dict
    """What each sample was drawn from, before any was made awkward."""
    samples: list

    @classmethod
    @functools.cache
    def drawn(cls, name, method, seed):
        family, rng = FAMILIES[name], np.random.default_rng(seed)
        truth = {key: typical_values(kind, rng) for key, kind in family.parameters.items()}
        dist = family(**truth)
        failing = dist.cdf(np.inf) if family.is_defective else 1
        times = np.asarray(dist.ppf(failing * rng.random((LONGEST, COUNT)))).T
        samples = [x[: rng.integers(6, LONGEST + 1)] for x in times]
        samples[::2] = [AWKWARD[i % len(AWKWARD)](x) for i, x in enumerate(samples[::2])]
        return cls(family, method, truth, samples)

    @functools.cached_property
    def best(self):
        return self.fit()

    def fit(self, samples=None, **options):
        data = self.samples if samples is None else samples
        return fit_quietly(self.family, data, self.method, **options)

    def check(self, holds, claim, **figures):
        faults = [
            f"Sample {i}: { {key: float(value[i]) for key, value in figures.items()} }, "
            f"times {self.samples[i].tolist()}"
            for i in np.flatnonzero(~holds)
        ]
        assert not faults, "\n".join([f"Not so: {claim}.", *faults])

    def check_no_worse(self, fit, rival, claim):
        """A rival without a finite objective beats nothing, but most must have one."""
        assert np.isfinite(rival).mean() > 0.5
        holds = (fit.objective <= rival + SAME_OBJECTIVE) | np.isnan(rival)
        self.check(holds, claim, status=fit.status, objective=fit.objective, rival=rival)

    def is_spent(self, fit):
        """Whether a scale or a rate has run to the end of float64's range."""
        scales = [key for key, kind in self.family.parameters.items() if kind.unit]
        sizes = np.array([np.ones(fit.shape), *(fit.params[key] for key in scales)])
        return ((sizes > 0) & (sizes < np.exp(-679.9)) | (sizes > np.exp(679.9))).any(0)

    def check_same(self, fit, other, *, log_unit=0.0, offset=0.0):
        """`other` is `fit`, but for the unit of time and an offset in the objective."""
        status, objective = other.status, other.objective - offset
        close = np.abs(objective - fit.objective) < SAME_OBJECTIVE
        # A level ridge that runs on to a limit is truly both, wherever on it a search ends.
        is_ridge = np.isin([status, fit.status], [apt.Status.FLAT, apt.Status.BOUNDARY]).all(0)
        same = ((status == fit.status) | is_ridge) & close
        # How near a rate gets to its limit of zero depends on the unit, once float64 runs out.
        is_limit = (status == apt.Status.BOUNDARY) & (fit.status == apt.Status.BOUNDARY)
        same |= is_limit & (log_unit != 0) & (self.is_spent(fit) | self.is_spent(other))
        figures = {"status": fit.status, "other": status, "excess": objective - fit.objective}
        self.check(same, "the status and the objective are the same", **figures)
        # Elsewhere the data do not pin the parameters down.
        for key, kind in self.family.parameters.items():
            own, found = fit.params[key], other.params[key]
            if isinstance(kind, Real | Between):
                found = found - kind.unit * log_unit
            else:
                with np.errstate(divide="ignore", invalid="ignore"):
                    own, found = np.log(own), np.log(found) - kind.unit * log_unit
            same = np.isclose(found, own, rtol=SAME_THETA, atol=SAME_THETA) | ~fit.converged
            self.check(same, f"{key} is the same", own=own, found=found)


def typical_values(kind, rng):
    if kind.integer:
        return rng.integers(1, 9, COUNT).astype(float)
    if isinstance(kind, Between):
        return rng.uniform(kind.low, kind.high, COUNT)
    logs = rng.uniform(-1, 3 if isinstance(kind, Vast) else 1.5, COUNT)
    return logs if isinstance(kind, Real) else np.exp(logs)


@every_case
@few_batches
@given(seed=SEEDS)
def test_parameters_are_finite_and_a_converged_fit_has_no_better_neighbour(name, method, seed):
    problem = Problem.drawn(name, method, seed)
    fit = problem.best
    problem.check(fit.status != apt.Status.INVALID_DATA, "a valid sample is fitted")
    finite = np.isfinite([*fit.params.values(), fit.objective]).all(0)
    problem.check(finite, "the answer is finite", status=fit.status, **fit.params)
    problem.check(
        fit.status != apt.Status.NOT_CONVERGED, "the solver does not give up", status=fit.status
    )
    assert fit.converged.any()

    kinds, rng = problem.family.parameters, np.random.default_rng(seed)
    steps = 1e-3 * rng.normal(size=(len(kinds), COUNT))
    for sign in (1, -1):
        near = {}
        for (key, kind), step in zip(kinds.items(), sign * steps, strict=True):
            value = np.where(fit.converged, fit.params[key], problem.truth[key])
            near[key] = value if kind.integer else np.clip(value * (1 + step), *kind.ends)
        rival = np.where(fit.converged, problem.fit(fixed=near).objective, np.inf)
        holds = (fit.objective <= rival + SAME_OBJECTIVE) | ~fit.converged
        problem.check(holds, "no neighbour is better", objective=fit.objective, rival=rival)


@every_case
@few_batches
@given(seed=SEEDS)
def test_neither_the_order_of_times_nor_the_rest_of_the_batch_matters(name, method, seed):
    problem, rng = Problem.drawn(name, method, seed), np.random.default_rng(seed)
    shuffled = [*map(rng.permutation, problem.samples), [1.0, np.nan], rng.exponential(size=200)]
    order = rng.permutation(len(shuffled))
    other = problem.fit([shuffled[i] for i in order])
    own = np.argsort(order)[:COUNT]
    np.testing.assert_equal({key: x[own] for key, x in other.params.items()}, problem.best.params)
    np.testing.assert_array_equal(other.objective[own], problem.best.objective)
    np.testing.assert_array_equal(other.status[own], problem.best.status)


@pytest.mark.parametrize("name", ["APE", "Weibull"])
@few_batches
@given(seed=SEEDS)
def test_a_lone_fit_is_the_same_as_in_a_batch(name, seed):
    problem = Problem.drawn(name, "mle", seed)
    batch = problem.best
    for i, sample in enumerate(problem.samples[: 2 * len(AWKWARD)]):
        lone = problem.fit(sample)
        assert lone.status == batch.status[i]
        assert lone.objective == batch.objective[i]


@pytest.mark.parametrize(("name", "method"), SCALED)
@few_batches
@given(seed=SEEDS)
def test_the_unit_of_time_does_not_matter(name, method, seed):
    problem = Problem.drawn(name, method, seed)
    log_units = np.log(10) * np.random.default_rng(seed).uniform(-200, 200, COUNT)
    other = problem.fit([x * c for x, c in zip(problem.samples, np.exp(log_units), strict=True)])
    # Each density in the objective carries the unit. Among spacings, only a tie has one.
    sizes, distinct = np.array([(len(x), len(set(x))) for x in problem.samples]).T
    densities = {"mle": sizes, "mps": (sizes - distinct) / (sizes + 1), "ols": 0}[method]
    problem.check_same(problem.best, other, log_unit=log_units, offset=densities * log_units)


@every_case
@few_batches
@given(seed=SEEDS)
def test_weights_are_the_same_as_repeats(name, method, seed):
    problem, rng = Problem.drawn(name, method, seed), np.random.default_rng(seed)
    # The first five rows always count, which keeps each sample valid.
    rows = [(x, rng.integers(np.arange(len(x)) < 5, 5)) for x in problem.samples]
    problem = replace(problem, samples=[x.repeat(counts) for x, counts in rows])
    fit, other = problem.best, problem.fit([apt.Lifetimes(x, weights=w) for x, w in rows])
    np.testing.assert_array_equal(other.n, fit.n)
    problem.check_same(fit, other)


@every_case
@few_batches
@given(seed=SEEDS)
def test_a_fit_is_no_worse_than_the_truth(name, method, seed):
    problem = Problem.drawn(name, method, seed)
    truth = problem.fit(fixed=problem.truth).objective
    problem.check_no_worse(problem.best, truth, "the truth is no better")


@every_case
@few_batches
@given(seed=SEEDS)
def test_a_fit_is_no_worse_than_with_a_parameter_held(name, method, seed):
    problem = Problem.drawn(name, method, seed)
    fit = problem.best
    for key, kind in problem.family.parameters.items():
        # Most generators vanish at 1, and most baselines are exponential there.
        for value in [problem.truth[key]] if kind.unit else [problem.truth[key], 1.0]:
            held = problem.fit(fixed={key: value}).objective
            problem.check_no_worse(fit, held, f"holding {key} is no better")


@pytest.mark.parametrize(
    ("name", "submodels"),
    [
        ("APE", []),
        ("Weibull", []),
        ("EAPE", ["APE", "ExpExponential"]),
        ("APTW", ["APE", "Weibull"]),
    ],
)
@few_batches
@given(seed=SEEDS)
def test_a_fit_is_no_worse_than_its_named_submodels(name, submodels, seed):
    problem = Problem.drawn(name, "mle", seed)
    fit = problem.best
    exponential = [-stats.expon.logpdf(x, scale=x.mean()).sum() for x in problem.samples]
    problem.check_no_worse(fit, np.array(exponential), "the exponential is no better")
    for submodel in submodels:
        rival = fit_quietly(submodel, problem.samples).objective
        problem.check_no_worse(fit, rival, f"{submodel} is no better")


def test_eape_is_no_worse_than_its_submodel_on_a_concentrated_sample():
    times = 100 + np.array([4, -2, 1, -0.5, 2, -3, 0, 3, -3.5, 0.5]) / 10
    submodel = fit_quietly(apt.EAPE, [times], fixed={"alpha": 1})
    assert fit_quietly(apt.EAPE, [times]).objective <= submodel.objective + SAME_OBJECTIVE
