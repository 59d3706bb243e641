"""Time `estimate` beside `fit` on the same batch, and its gradient beside its value.

    python benchmarks/pipelines.py [--samples 16384] [--size 100] [--method mle] [--repeats 5]

The samples come from APE at (alpha, rate) = (3, 3) and (0.5, 0.5), in float64. The contenders take
turns, and each one's best time counts; compilation is timed apart. The batch is sharded over all of
JAX's devices, so the same command serves a GPU, or a CPU split with JAX_NUM_CPU_DEVICES.
"""

import argparse
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import aptjax as apt

TRUTHS = [apt.APE(alpha=3.0, rate=3.0), apt.APE(alpha=0.5, rate=0.5)]
# Each contender, and the one that it is measured against.
BASES = {
    "fit": "fit",
    "jit(estimate)": "fit",
    "jit(vmap(estimate))": "fit",
    "jit(value_and_grad)": "jit(estimate)",
}


def compiled_contenders(method, example):
    def fitted(times):
        return apt.estimate(apt.APE, times, method)

    def mean_rate(times):
        result = fitted(times)
        return jnp.where(result.converged, result.params["rate"], 0).mean()

    functions = {
        "jit(estimate)": fitted,
        "jit(vmap(estimate))": jax.vmap(fitted),
        "jit(value_and_grad)": jax.value_and_grad(mean_rate),
    }
    for name, function in functions.items():
        start = time.perf_counter()
        kernel = jax.jit(function).lower(example).compile()
        scratch = kernel.memory_analysis().temp_size_in_bytes / 2**20
        print(
            f"{name:22}compiles in {time.perf_counter() - start:4.1f} s, works in {scratch:.0f} MiB"
        )
        yield name, kernel


def seconds(function, argument):
    """By the clock, and on all cores together."""
    wall, cpu = time.perf_counter(), time.process_time()
    jax.block_until_ready(function(argument))
    return time.perf_counter() - wall, time.process_time() - cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=16384)
    parser.add_argument("--size", type=int, default=100)
    parser.add_argument("--method", default="mle")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", apt.FitWarning)

    devices = jax.local_devices()
    rows = jax.NamedSharding(jax.sharding.Mesh(devices, "samples"), jax.P("samples"))
    shape = options.samples - options.samples % len(devices), options.size
    batches = [jax.device_put(truth.sample(jax.random.key(0), shape), rows) for truth in TRUTHS]
    print(f"{shape[0]} samples of {shape[1]}, {len(devices)} x {devices[0].device_kind}")
    kernels = dict(compiled_contenders(options.method, batches[0]))

    for truth, batch in zip(TRUTHS, batches, strict=True):
        runs = {"fit": (lambda x: apt.fit(apt.APE, x, options.method).objective, np.asarray(batch))}
        runs |= {name: (kernel, batch) for name, kernel in kernels.items()}
        gap = np.abs(runs["fit"][0](batch) - kernels["jit(estimate)"](batch).objective).max()
        turns = [[seconds(*run) for run in runs.values()] for _ in range(options.repeats)]
        best = dict(zip(runs, np.min(turns, axis=0) * 1e6 / shape[0], strict=True))
        print(f"\n{truth}: the objectives of fit and estimate differ by {gap:.0e} at most")
        print(f"{'':22}{'µs per fit':>11}{'ratio':>7}{'CPU µs':>9}{'ratio':>7}  against")
        for name, (wall, cpu) in best.items():
            ratios = best[name] / best[BASES[name]]
            print(f"{name:22}{wall:11.1f}{ratios[0]:7.2f}{cpu:9.1f}{ratios[1]:7.2f}  {BASES[name]}")


if __name__ == "__main__":
    main()
