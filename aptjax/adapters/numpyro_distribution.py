"""The class behind `to_numpyro`. Importing this module imports numpyro."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions
from numpyro.distributions import constraints
from numpyro.distributions.util import validate_sample

from aptjax.families.distribution import Distribution


class LifetimeDistribution(distributions.Distribution):
    """An aptjax distribution under numpyro's names. Its draws are reparameterised."""

    pytree_data_fields = ("dist", "event")

    def __init__(self, dist: Distribution, event: Any = None) -> None:
        self.dist, self.event = dist, event
        super().__init__(self.batch_shape)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        # Read from the arrays, since `vmap` and `scan` give them new axes.
        return jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((self.dist, self.event))))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        start = self.dist.family._location(tuple(jax.tree.leaves(self.dist)))
        return constraints.positive if start is None else constraints.greater_than(start)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        each = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, self.batch_shape), self.dist)
        return each.sample(key, sample_shape)

    @validate_sample
    def log_prob(self, value: ArrayLike) -> Array:
        density = self.dist.logpdf(value)
        if self.event is None:
            return density
        censored = jnp.where(self.event == 0, self.dist.logsf(value), jnp.nan)
        return jnp.where(self.event == 1, density, censored)

    def cdf(self, value: ArrayLike) -> Array:
        return self._for_each(self.dist.cdf(value))

    def icdf(self, q: ArrayLike) -> Array:
        return self._for_each(self.dist.ppf(q))

    def entropy(self) -> Array:
        return self._for_each(self.dist.entropy())

    @property
    def mean(self) -> Array:
        return self._for_each(self.dist.mean())

    @property
    def variance(self) -> Array:
        return self._for_each(self.dist.var())

    @property
    def mode(self) -> Array:
        return self._for_each(self.dist.mode())

    def _for_each(self, values: Array) -> Array:
        return jnp.broadcast_to(values, jnp.broadcast_shapes(values.shape, self.batch_shape))
