"""A lifetime regression on two covariates, with censoring, trained by optax in minibatches.

The model emits a distribution for each unit: APE, with a log rate that is linear in the covariates.
Any network could stand in for the linear map.
"""

import jax
import jax.numpy as jnp
import optax

import aptjax as apt

UNITS, MINIBATCH, STEPS = 20_000, 256, 3000


def lifetimes(model, covariates):
    log_rate = model["intercept"] + covariates @ model["slopes"]
    return apt.APE.from_unconstrained({"alpha": model["log_alpha"], "rate": log_rate})


# Simulate a test that ends at time 3, with some units still working.
truth = {"log_alpha": 2.0, "intercept": -0.3, "slopes": jnp.array([0.8, -0.4])}
keys = jax.random.split(jax.random.key(0), 3)
covariates = jax.random.normal(keys[0], (UNITS, 2))
lives = lifetimes(truth, covariates).sample(keys[1])
time, failed = jnp.minimum(lives, 3.0), lives <= 3.0


def loss(model, rows):
    dist = lifetimes(model, covariates[rows])
    return -jnp.where(failed[rows], dist.logpdf(time[rows]), dist.logsf(time[rows])).mean()


optimiser = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))


def step(carry, rows):
    model, state = carry
    updates, state = optimiser.update(jax.grad(loss)(model, rows), state)
    return (optax.apply_updates(model, updates), state), None


start = jax.tree.map(jnp.zeros_like, truth)
minibatches = jax.random.randint(keys[2], (STEPS, MINIBATCH), 0, UNITS)
(model, _), _ = jax.lax.scan(step, (start, optimiser.init(start)), minibatches)

print(f"{1 - failed.mean():.0%} of {UNITS} units are censored")
for name, value in truth.items():
    print(f"{name:10} true {value}, fitted {model[name]}")
