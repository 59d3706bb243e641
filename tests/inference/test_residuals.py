"""The chance of failing between an age and a cutoff, on which residuals and their plots rest."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import aptjax as apt
from aptjax.inference.residuals import log_chance_after


def test_no_chance_is_left_at_the_cutoff_however_many_ages_are_asked_for():
    cutoff = np.append(np.random.default_rng(0).uniform(0.1, 3, 499), np.inf)[:, None]
    ages = np.minimum(np.linspace(0, 3, 200), cutoff)
    ages[:-1, 0] = np.nextafter(cutoff[:-1, 0], 0)
    with np.errstate(all="ignore"):
        found = log_chance_after(apt.Weibull, np.log([3, 0.7]), ages, cutoff)
    reference = stats.weibull_min(3, scale=1 / 0.7)
    assert_allclose(np.exp(found), reference.cdf(cutoff) - reference.cdf(ages), atol=1e-14)
    assert (found[ages == cutoff] == -np.inf).all()
