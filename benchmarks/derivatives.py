"""Check the derivatives of `estimate` against finite differences of refits.

    python benchmarks/derivatives.py [--family APE ...] [--method mle ...]

By default every named family meets every method, which compiles for more than an hour. For each
pair, the times move along a path, first with all parameters free and then with one fixed at a value
that moves too. The table gives the worst error of the parameters' and the objective's derivatives
along that path, relative to 1 + their size. The exit code is 1 if any error is above its limit.
"""

import argparse
import sys

import jax
import jax.numpy as jnp
import numpy as np

import aptjax as apt
from aptjax.estimators.methods import METHODS
from aptjax.families.catalogue import FAMILIES

# Long steps suffer from curvature, and short ones from the tolerance of the refits.
STEPS = np.array([3e-2, 1e-2, 3e-3, 1e-3, 3e-4])
STENCIL = np.arange(-2, 3)
DIFFERENCES = {1: np.array([1, -8, 0, 8, -1]) / 12, 2: np.array([-1, 16, -30, 16, -1]) / 12}


def forward(function):
    return lambda t: jax.jvp(function, (t,), (jnp.ones_like(t),))[1]


# Each mode's order, how JAX computes it, and the error that it must stay below.
MODES = {
    "forward": (1, forward, 1e-5),
    "reverse": (1, jax.jacrev, 1e-5),
    "second": (2, lambda function: forward(jax.jacrev(function)), 1e-3),
}


def moved(times, t):
    """The times at each place t of a path that keeps their order and is no mere change of unit."""
    return times * (1 + t[:, None] * np.cos(2 * np.log(times)) / 2)


def outputs(result):
    """The parameters, as the distribution holds them, and then the objective."""
    return jnp.stack([*jax.tree.leaves(result.dist), result.objective], axis=-1)


def refits_along(path):
    """`path` takes an array of places to their `Estimate`. Axes are step, then stencil."""
    result = path(np.outer(STEPS, STENCIL).ravel())
    return np.asarray(outputs(result)).reshape(len(STEPS), len(STENCIL), -1)


def derivative_along(path, mode):
    derivative = MODES[mode][1](lambda t: outputs(path(t[None]))[0])
    return np.asarray(hastily(derivative, jnp.zeros(())))


def hastily(function, *arguments):
    """Call without the compiler's optimisations, which take far longer than they save here."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        return function(*arguments)
    finally:
        jax.config.update("jax_disable_most_optimizations", before)


def error(derivative, refits, mode):
    """Against the finite differences at whichever step agrees best, for all outputs at once."""
    order = MODES[mode][0]
    differences = DIFFERENCES[order] @ refits / STEPS[:, None] ** order
    return (np.abs(derivative - differences) / (1 + np.abs(differences))).max(-1).min()


def paths_for(family, method):
    """Paths through one of some assorted samples: one that converges, if any does."""
    rng = np.random.default_rng(0)
    shapes = np.geomspace(0.7, 6, 24)[:, None]
    size = len(shapes), 60
    samples = np.concatenate(
        [
            rng.gamma(shapes, 1 / shapes, size),
            rng.weibull(shapes, size),
            rng.pareto(shapes + 4, size),
        ]
    )
    status = np.asarray(apt.estimate(family, samples, method).status)
    times = samples[status.argmin()]
    yield "-", lambda t: apt.estimate(family, moved(times, t), method)

    names = [name for name, parameter in family.parameters.items() if not parameter.integer]
    if len(names) > 1:
        value = apt.estimate(family, times[None], method).params[names[-1]]
        yield (
            names[-1],
            lambda t: apt.estimate(
                family, moved(times, t), method, fixed={names[-1]: value * (1 + t / 3)}
            ),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--family", nargs="+", default=FAMILIES, choices=FAMILIES, metavar="NAME")
    parser.add_argument("--method", nargs="+", default=METHODS, choices=METHODS, metavar="NAME")
    parser.add_argument("--mode", nargs="+", default=MODES, choices=MODES)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    print(f"{'family':20}{'method':16}{'fixed':8}{'status':14}", *(f"{m:>8}" for m in options.mode))
    checked = failed = skipped = 0
    for name in options.family:
        for method in options.method:
            for label, path in paths_for(FAMILIES[name], method):
                status = apt.Status(int(path(np.zeros(1)).status[0]))
                print(f"{name:20}{method:16}{label:8}{status.name:14}", end=" ")
                if status > apt.Status.BOUNDARY:
                    skipped += 1
                    print("no derivative")
                    continue
                refits = refits_along(path)
                errors = {m: error(derivative_along(path, m), refits, m) for m in options.mode}
                passed = all(value < MODES[mode][2] for mode, value in errors.items())
                checked, failed = checked + 1, failed + (not passed)
                print(
                    *(f"{e:8.0e}" for e in errors.values()), "" if passed else "FAILED", flush=True
                )
        # The code for all families together would fill the memory.
        jax.clear_caches()
    print(f"{checked} checked, {failed} failed, {skipped} without a derivative")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
