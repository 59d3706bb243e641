"""Bias correction of an estimator, by differentiating through a simulation.

From ten observations, maximum likelihood overstates a Weibull shape by about a sixth. The corrected
estimate is the truth under which the estimator would, on average, give what it gave here. With the
random key held fixed, that average is a smooth function of the truth, so Newton's method finds it.
"""

import jax
import jax.numpy as jnp

import aptjax as apt

REPLICATES = 4000
times = jnp.array([0.42, 0.61, 0.77, 0.95, 1.08, 1.21, 1.46, 1.63, 2.05, 2.71])


def mean_estimate(samples):
    result = apt.estimate(apt.Weibull, samples)
    estimates = jnp.stack([result.params["shape"], result.params["rate"]])
    return estimates.mean(axis=1, where=result.converged)


observed = mean_estimate(times[None])


def excess(truth):
    dist = apt.Weibull(shape=truth[0], rate=truth[1])
    gap = mean_estimate(dist.sample(jax.random.key(0), (REPLICATES, len(times)))) - observed
    return gap, gap


corrected = observed
for _ in range(3):
    jacobian, gap = jax.jacfwd(excess, has_aux=True)(corrected)
    corrected -= jnp.linalg.solve(jacobian, gap)

print("maximum likelihood  shape {:.3f}, rate {:.3f}".format(*observed))
print("corrected           shape {:.3f}, rate {:.3f}".format(*corrected))
