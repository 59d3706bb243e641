"""Time the incomplete gamma function beside JAX's and SciPy's, with each one's worst error.

    python benchmarks/incomplete_gamma.py [--samples 256] [--repeats 50]

A tile holds 16 draws from each of `samples` gamma distributions. aptjax returns log P, log Q and
the log hazard in the time shown; the others return P alone. The error is the worst relative error
of P against mpmath at 30 digits, over the first draw of every distribution.
"""

import argparse
import time
import timeit

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
from scipy import special

from aptjax.special.gamma import log_gamma_tails

OBSERVATIONS = 16
SHAPE_RANGES = [(0.05, 1), (1, 20), (20, 5000)]


def in_shape(function):
    """The function and its elementwise derivative in the shape."""
    return lambda a, x, log_x: jax.jvp(lambda s: function(s, x, log_x), (a,), (jnp.ones_like(a),))


def jax_gammainc(a, x, log_x):
    return jax.scipy.special.gammainc(a, x)


def scipy_gammainc(a, x, log_x):
    return special.gammainc(a, x)


# Name, function, and how to read P from its result.
CONTENDERS = [
    ("aptjax", log_gamma_tails, lambda result: np.exp(result[0])),
    ("JAX", jax_gammainc, np.asarray),
    ("SciPy", scipy_gammainc, np.asarray),
    ("aptjax, with d/dshape", in_shape(log_gamma_tails), None),
    ("JAX, with d/dshape", in_shape(jax_gammainc), None),
    ("aptjax, with d2/dshape2", in_shape(in_shape(log_gamma_tails)), None),
]


def draw_tile(low, high, samples):
    rng = np.random.default_rng(0)
    shape = np.exp(rng.uniform(np.log(low), np.log(high), (samples, 1)))
    x = rng.gamma(shape, size=(samples, OBSERVATIONS))
    return shape, x, np.log(x)


def best_seconds(function, arguments, repeats):
    runs = timeit.repeat(
        lambda: jax.block_until_ready(function(*arguments)), number=1, repeat=repeats
    )
    return min(runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=256)
    parser.add_argument("--repeats", type=int, default=50)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    mp.mp.dps = 30

    tiles = [draw_tile(*bounds, options.samples) for bounds in SHAPE_RANGES]
    kernels = {}
    for name, function, _ in CONTENDERS:
        if function is not scipy_gammainc:
            start = time.perf_counter()
            kernels[name] = jax.jit(function).lower(*tiles[0]).compile()
            print(f"{name:26}compiles in {time.perf_counter() - start:.1f} s")

    for (low, high), tile in zip(SHAPE_RANGES, tiles, strict=True):
        pairs = zip(tile[0][:, 0], tile[1][:, 0], strict=True)
        exact = np.array([mp.gammainc(a, 0, x, regularized=True) for a, x in pairs], float)
        print(f"\n{f'shapes {low} to {high}':26}{'ns/element':>10}{'ratio':>8}{'error':>10}")
        ours = None
        for name, function, read in CONTENDERS:
            run = kernels.get(name, function)
            arguments = jax.device_put(tile) if name in kernels else tile
            cost = best_seconds(run, arguments, options.repeats) * 1e9 / tile[1].size
            ours = ours or cost
            error = f"{np.abs(read(run(*arguments))[:, 0] / exact - 1).max():.0e}" if read else ""
            print(f"{name:26}{cost:10.0f}{cost / ours:8.1f}{error:>10}")


if __name__ == "__main__":
    main()
