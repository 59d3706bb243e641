"""A sample's anchors: rough quantiles that allow for censoring and weights."""

import jax
import jax.numpy as jnp

from aptjax.data.sample import Sample, typical_time
from aptjax.families.anchors import Anchors
from aptjax.special.tails import Tails

# Shares of the failures. Likelihoods and distances both pin the quantile near 0.6 most firmly.
_LEVELS = (0.15, 0.6, 0.85)
# The spread is at least this share of the reach from the middle to each end of the sample, so that
# a start never puts an outlier so far into a tail that its term overflows.
_UPPER_SHARE, _LOWER_SHARE = 0.5, 0.2


def anchors_of(sample: Sample) -> Anchors:
    """The anchors of one padded sample. Optima do not depend on them, so they carry no gradient."""
    sample = jax.lax.stop_gradient(sample)
    data, time = sample.data, typical_time(sample.data)
    levels = jnp.asarray(_LEVELS, time.dtype)
    if len(jax.tree.leaves(data)) == 1:
        quantiles, cdf = time[(levels * sample.rows).astype(int)], levels
        largest = time[-1]
    else:
        quantiles, cdf = _life_table(sample, levels)
        largest = time.max()
    low, middle, high = jnp.log(quantiles)
    smallest = time[0]
    spread = jnp.maximum(high - low, _UPPER_SHARE * (jnp.log(largest) - middle))
    spread = jnp.maximum(spread, _LOWER_SHARE * (middle - jnp.log(smallest)))
    return Anchors(
        log_middle=middle,
        middle=Tails.from_cdf(cdf[1]),
        spread=jnp.where(spread > 0, spread, 1),
        outer=Tails.from_cdf(cdf[::2]),
        smallest=smallest,
        extent=jnp.where(largest > smallest, largest - smallest, smallest),
        failures=sample.failures,
    )


def _life_table(sample: Sample, levels: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The failures' quantiles, and an actuarial estimate of the cdf at each."""
    time, units = typical_time(sample.data), sample.units
    failed = jnp.where(sample.failed, units, 0)
    deaths = levels * failed.sum()
    quantiles = time[(jnp.cumsum(failed) <= deaths[:, None]).sum(-1)]
    withdrawn = jnp.where(time < quantiles[:, None], units - failed, 0).sum(-1)
    new_deaths, new_withdrawn = jnp.diff(deaths, prepend=0), jnp.diff(withdrawn, prepend=0)
    at_risk = units.sum() - (deaths - new_deaths) - (withdrawn - new_withdrawn / 2)
    return quantiles, -jnp.expm1(jnp.cumsum(jnp.log1p(-new_deaths / at_risk)))
