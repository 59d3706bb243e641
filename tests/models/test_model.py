"""A model of one's own, with a covariate, goes through the same search as a family."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose

import aptjax as apt
from aptjax.data.sample import Sample
from aptjax.estimators.likelihood import mle
from aptjax.fitting.constraints import constraints_for
from aptjax.fitting.problem import Problem
from aptjax.fitting.search import search
from aptjax.models.model import Model
from aptjax.optimise.solvers import Lbfgs
from aptjax.runtime.devices import layout


@dataclass(frozen=True)
class TwoGroups(Model):
    """The log of the rate is higher by `effect` where the covariate is 1."""

    @property
    def parameters(self):
        return {"effect": apt.Real(), **self.family.parameters}

    def predict(self, theta, covariates):
        return (theta[1] + theta[0] * covariates,)

    def place(self, anchors, choose):
        effect = choose(0, 0 * anchors.log_middle, anchors)
        return effect, *self.family.place(anchors, lambda i, *rest: choose(i + 1, *rest))


def test_each_groups_rate_is_the_inverse_of_its_mean():
    rng, model = np.random.default_rng(0), TwoGroups(apt.Exponential)
    time, group = np.sort(rng.exponential(size=(3, 40))), 1.0 * (rng.random((3, 40)) < 0.5)
    samples = Sample(apt.Lifetimes(time), np.full(3, 40, np.int32), group)
    problem = Problem(model, mle, constraints_for(model, (3,)))
    best, _ = search(Lbfgs(), layout().block_for(3, 40), problem, samples)
    first, second = (-np.log(time.mean(-1, where=group == level)) for level in (0, 1))
    assert_allclose(best.theta, np.stack([second - first, first], -1), atol=1e-8)
    assert (best.status == apt.Status.CONVERGED).all()
