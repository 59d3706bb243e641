"""Measure what float32 costs in accuracy, against float64 on the same numbers.

    python benchmarks/float32_accuracy.py [--samples 1000] [--size 100] [--method mle] [FAMILY ...]

Samples are rounded to float32, and fitted by `estimate` in both precisions. The loss is how far the
float64 objective at the float32 estimate lies above the float64 optimum: for "mle", a loss of 0.005
is a tenth of a standard error. The errors of the parameters, and of the gradient of the fitted B10
life in the times, are relative, over the samples that converge in both precisions.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import aptjax as apt

TRUTHS = [
    apt.Weibull(shape=1.5, rate=1e-3),
    apt.Gamma(shape=3.0, rate=1.0),
    apt.APE(alpha=3.0, rate=3.0),
    apt.APE(alpha=0.5, rate=0.5),
    apt.EAPE(power=2.0, alpha=3.0, rate=1.0),
    apt.APTW(alpha=3.0, shape=1.5, rate=1.0),
]


def as_float64(tree):
    return jax.tree.map(lambda x: np.asarray(x, np.float64), tree)


def fitted(family, times, method, gradients):
    def b10(times):
        result = apt.estimate(family, times, method)
        return jnp.where(result.converged, result.dist.ppf(0.1), 0).sum(), result

    slopes, result = (jax.grad(b10, has_aux=True) if gradients else b10)(jnp.asarray(times))
    return as_float64((result, slopes))


def spread(errors):
    return " /".join(f"{value:8.0e}" for value in np.quantile(errors, [0.5, 0.99, 1]))


def report_functions(truth):
    levels = np.float32([1e-6, 1e-3, 0.1, 0.5, 0.9, 0.999])
    times = np.float32(np.append(truth.ppf(np.float64(levels)), truth.isf(1e-6)))
    errors = []
    for name, points in ("pdf", times), ("cdf", times), ("sf", times), ("ppf", levels):
        with jax.enable_x64(False):
            single = as_float64(getattr(truth, name)(points))
        error = np.abs(single / getattr(truth, name)(np.float64(points)) - 1).max()
        errors.append(f"{name} {error:.0e}")
    print(f"  {'functions':12}worst from the 1e-6 quantile to the 1 - 1e-6: {', '.join(errors)}")


def report_fits(truth, options):
    times = np.float32(truth.sample(jax.random.key(0), (options.samples, options.size)))
    settings = options.method, options.gradients
    with jax.enable_x64(False):
        single, single_slopes = fitted(truth.family, times, *settings)
    double, double_slopes = fitted(truth.family, np.float64(times), *settings)

    for label, result in ("float64", double), ("float32", single):
        counts = [(status.name, (result.status == status).sum()) for status in apt.Status]
        print(f"  {label:12}{', '.join(f'{name} {count}' for name, count in counts if count)}")
    print(f"  {'same status':12}{np.mean(single.status == double.status):.1%}")
    both = single.converged & double.converged
    loss = np.abs(apt.objective(single.dist, np.float64(times), options.method) - double.objective)
    print(f"  {'':24}{'median':>8}  {'99%':>8}  {'worst':>8}")
    print(f"  {'loss':24}{spread(loss)}")
    print(f"  {'loss, both converged':24}{spread(loss[both])}")
    for name, value in double.params.items():
        print(f"  {name:24}{spread(np.abs(single.params[name] / value - 1)[both])}")
    if options.gradients:
        gaps = np.linalg.norm((single_slopes - double_slopes)[both], axis=-1)
        print(f"  {'gradient':24}{spread(gaps / np.linalg.norm(double_slopes[both], axis=-1))}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    names = sorted({truth.family.name for truth in TRUTHS})
    parser.add_argument("families", nargs="*", default=names, help=", ".join(names))
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--size", type=int, default=100)
    parser.add_argument("--method", default="mle")
    parser.add_argument("--gradients", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for truth in TRUTHS:
        if truth.family.name in options.families:
            print(truth, flush=True)
            report_functions(truth)
            report_fits(truth, options)


if __name__ == "__main__":
    main()
