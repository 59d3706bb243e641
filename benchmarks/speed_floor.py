"""The floor: one jitted pass of APE's log-likelihood and its gradient over a batch.

A slow floor would flatter aptjax, so the pass is written by hand with one exponential for each
time, its data are already on the device, and the fastest of several layouts counts.
"""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measuring import CORES, steadied, timed

_BLOCK = 500


def value_and_gradient(point, x, one_loop=True):
    """Of the negative log-likelihood of one sample, in log alpha and log rate."""
    import jax
    import jax.numpy as jnp

    (a, log_rate), n = point, len(x)
    t = jnp.exp(log_rate) * x
    sf = jnp.exp(-t)
    terms = t, sf, t * sf
    if one_loop:
        sums = jax.lax.reduce(terms, (0.0,) * 3, lambda u, v: tuple(map(jnp.add, u, v)), (0,))
    else:
        sums = [term.sum() for term in terms]
    total_t, total_sf, total_both = sums
    value = total_t + a * total_sf - n * (log_rate + jnp.log(a / -jnp.expm1(-a)))
    slopes = total_sf - n * (1 / a - 1 / jnp.expm1(a)), total_t - a * total_both - n
    return value, jnp.stack(slopes)


def seconds_per_sample(samples):
    import jax

    points = np.column_stack([np.full(len(samples), 0.5), -np.log(samples.mean(-1))])
    # The whole batch, which XLA spreads by itself; a part for each core; blocks that stay in cache.
    layouts = {1, CORES, max(len(samples) // _BLOCK, 1)}
    with ThreadPoolExecutor(CORES) as threads, jax.enable_x64(True):
        times = [
            _seconds(threads, points, samples, parts, one_loop)
            for parts, one_loop in itertools.product(layouts, (True, False))
        ]
    return min(times) / len(samples)


def _seconds(threads, points, samples, parts, one_loop):
    import jax

    one_pass = jax.jit(jax.vmap(lambda point, x: value_and_gradient(point, x, one_loop)))
    split = np.array_split(points, parts), np.array_split(samples, parts)
    blocks = jax.device_put(list(zip(*split, strict=True)))

    def share(first):
        with jax.enable_x64(True):
            jax.block_until_ready([one_pass(*block) for block in blocks[first::CORES]])

    def whole():
        list(threads.map(share, range(CORES)))

    whole()
    return steadied(lambda: timed(whole), patience=0.3, most=31)[1]
