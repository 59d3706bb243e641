"""Each observation's influence on a fitted B10 life, from one gradient.

Leaving an observation out takes its weight from 1 to 0. So the gradient in the weights, negated,
predicts all the leave-one-out changes without a single refit.
"""

import jax
import jax.numpy as jnp

import aptjax as apt

times = apt.datasets.load("kevlar").time


def b10(weights):
    """The age by which a tenth of the units have failed."""
    return apt.estimate(apt.Weibull, apt.Lifetimes(times, weights=weights)).dist.ppf(0.1)


weights = jnp.ones(len(times))
life, influence = jax.value_and_grad(b10)(weights)

print(f"B10 life {life:.4f}, with a standard error of {jnp.linalg.norm(influence):.4f}")
print("left out   predicted change   on refitting")
for row in jnp.argsort(-jnp.abs(influence))[:5]:
    refitted = b10(weights.at[row].set(0))
    print(f"{times[row]:8.2f} {-influence[row]:+18.5f} {refitted - life:+14.5f}")
