"""`moments` and `lmoments` find a root exactly when there is one, and the likeliest of several."""

import numpy as np
import pytest
from formulas import ape
from scipy import optimize, special, stats

import aptjax as apt

pytestmark = pytest.mark.filterwarnings("ignore::aptjax.FitWarning")

_T = np.arange(-25, 5, 0.02)  # the trapezoidal rule in log x, for APE with rate 1
_X = np.exp(_T)


def model(method, log_alpha):
    """APE's mean at rate 1, and the ratio that fixes alpha, from integrals of its sf."""
    sf = np.expm1(-log_alpha * np.exp(-_X)) / np.expm1(-log_alpha)
    mean = 0.02 * (sf * _X).sum()
    if method == "moments":
        return mean, 0.04 * (sf * _X**2).sum() / mean**2
    return mean, 0.02 * (sf * (1 - sf) * _X).sum() / mean


def roots(method, x):
    """Every (log alpha, log rate) that solves the two equations."""
    l2 = np.abs(x - x[:, None]).sum() / (2 * len(x) * (len(x) - 1))
    ratio = (x**2).mean() / x.mean() ** 2 if method == "moments" else l2 / x.mean()
    grid = np.sinh(np.linspace(-1, 1, 200) * np.arcsinh(700))
    gaps = np.array([model(method, a)[1] for a in grid]) - ratio
    for i in np.flatnonzero(gaps[:-1] * gaps[1:] < 0):
        a = optimize.brentq(lambda a: model(method, a)[1] - ratio, grid[i], grid[i + 1])
        yield a, np.log(model(method, a)[0] / x.mean())


@pytest.mark.parametrize("method", ["moments", "lmoments"])
def test_ape_against_all_the_roots(method):
    rng = np.random.default_rng(5)
    samples = [rng.weibull(shape, 30) for shape in np.geomspace(0.6, 12, 30)] + list(
        rng.weibull(0.9, (20, 30))
    )
    fit = apt.fit(apt.APE, samples, method)
    counts = set()
    for x, status, alpha in zip(samples, fit.status, fit.params["alpha"], strict=True):
        found = list(roots(method, x))
        counts.add(len(found))
        assert status == (apt.Status.CONVERGED if found else apt.Status.NO_SOLUTION)
        if found:
            likeliest = min(found, key=lambda root: ape(x, *root))
            assert np.log(alpha) == pytest.approx(likeliest[0], rel=1e-4, abs=1e-4)
    assert counts == {0, 1, 2}
    assert np.isfinite(fit.params["rate"]).all()


def test_a_fixed_parameter_removes_an_equation():
    x = apt.datasets.load("kevlar").time
    fit = apt.fit(apt.APE, [x], "moments", fixed={"alpha": 5})
    assert fit.params["rate"] == pytest.approx(model("moments", np.log(5))[0] / x.mean())


def test_a_root_is_found_although_the_moments_diverge_at_the_start():
    x = np.random.default_rng(0).pareto(0.9, (8, 60))
    ratio = (x**2).mean(-1) / x.mean(-1) ** 2
    fit = apt.fit(apt.Lomax, x, "moments")
    # Lomax has E[X²] / E[X]² = 2(shape − 1) / (shape − 2).
    np.testing.assert_allclose(fit.params["shape"], (2 * ratio - 2) / (ratio - 2), rtol=1e-5)


def test_the_likelihood_chooses_erlangs_stages():
    rng = np.random.default_rng(3)
    samples = [rng.gamma(shape, size=40) for shape in (0.7, 3, 40, 500)]
    stages = np.arange(1, 2000)[:, None]
    profiles = [stats.gamma(stages, scale=x.mean() / stages).logpdf(x).sum(-1) for x in samples]
    fit = apt.fit(apt.Erlang, samples, "moments")
    np.testing.assert_array_equal(fit.params["stages"], np.argmax(profiles, -1) + 1)


def test_three_equations_without_a_root_reach_their_nearest_point():
    samples = [np.random.default_rng(seed).uniform(0.2, 1, 40) ** 3 for seed in range(3)]
    samples.append(apt.datasets.load("aarset").time)
    fit, orders = apt.fit(apt.APTW, samples, "moments"), np.arange(1, 4)[:, None]

    def distance(point, targets):
        # APTW is APE to the power 1/shape, whose moments are integrals of its sf.
        log_alpha, powers = np.sinh(point[0]), orders / np.exp(point[1])
        cdf = np.expm1(-log_alpha * np.expm1(-_X)) / np.expm1(log_alpha)
        raw = special.gamma(1 + powers[:, 0]) + 0.02 * (
            powers * _X**powers * (-np.expm1(-_X) - cdf)
        ).sum(-1)
        ratios = raw / targets
        rates = np.exp(np.linspace(-0.3, 0.3, 20001)) * ratios[0]
        return np.square(ratios[:, None] / rates**orders - 1).sum(0).min()

    assert (fit.status == apt.Status.NO_SOLUTION).all()
    for x, found in zip(samples, fit.objective, strict=True):
        targets = (x**orders).mean(-1)
        nearest = min(
            optimize.minimize(
                distance, [start, 0], targets, "Nelder-Mead", bounds=[(-7.2, 7.2), (-2, 2)]
            ).fun
            for start in (-3, 0.5, 3)
        )
        assert found == pytest.approx(nearest, rel=1e-3)
