"""Whether JAX's default device gives the CPU's statuses, optima and gradients, and how fast.

    python benchmarks/device_check.py [--minutes 7] [--as-accelerator]

Each case runs in a fresh process with no cache, once on each side. Cases are taken in order until
the time is up, and the rest are listed as skipped. The exit code is 1 if any case disagrees or
fails, or none is run. `--as-accelerator` runs an accelerator's code on a machine with only a CPU.
"""

import argparse
import contextlib
import subprocess
import sys
import time
import warnings
from unittest import mock

import numpy as np
from measuring import in_fresh_process, peak_bytes, steadied, timed

# "fit" is the host level, which is always float64. A precision names a jitted `estimate`, with the
# gradient in the times of the sum of the last parameter's logarithms.
CASES = [
    ("APE", "mle", "fit"),
    ("APE", "mle", "float64"),
    ("APE", "mle", "float32"),
    ("APTW", "mle", "fit"),
    ("Weibull", "mle", "float32"),
    ("APE", "mps", "fit"),
    ("APTW", "mle", "float32"),
    ("APGamma", "mle", "fit"),
]
N, COMPARED = 100, 64
SIZES = (COMPARED, 4096, 65536)
SLOWEST_SECONDS = 60
"""A larger batch is tried only if, at the last one's pace, it would take less than this."""
# The largest gaps in the objective and, relative to a sample's largest, in a gradient; and the
# share of samples that may be further apart, or have another status, as on a flat ridge they can.
TOLERANCES = {"fit": (1e-6, 0, 0.02), "float64": (1e-6, 1e-4, 0.02), "float32": (0.01, 0.05, 0.1)}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=7)
    parser.add_argument("--as-accelerator", action="store_true")
    options = parser.parse_args(arguments)
    deadline, verdicts = time.monotonic() + 60 * options.minutes, []
    side = "forced" if options.as_accelerator else "default"
    for case in CASES:
        print(", ".join(case), flush=True)
        try:
            theirs, ours = (
                in_fresh_process(run, max(deadline - time.monotonic(), 0), case=case, side=each)
                for each in ("cpu", side)
            )
        except subprocess.TimeoutExpired:
            print("  skipped, since the time is up")
            continue
        except subprocess.CalledProcessError:
            print("  FAILED, with the error above")
            verdicts.append(False)
            continue
        agrees, account = compared(ours, theirs, *TOLERANCES[case[-1]])
        verdicts.append(agrees)
        print(f"  {'agrees' if agrees else 'DISAGREES'}: {account}")
        for found in theirs, ours:
            for size, first, warm, memory in found["timings"]:
                print(
                    f"  {found['device']:24}{size:8,} samples: first call {first:5.1f} s, then "
                    f"{warm / size * 1e6:9,.1f} µs a fit; peak {(memory or np.nan) / 1e6:7,.0f} MB"
                )
    return int(not (verdicts and all(verdicts)))


def compared(ours, theirs, most_in_objective, most_in_gradient, share):
    """Whether the two sides agree, and an account of how nearly."""
    ours, theirs = (
        {name: np.array(x[name], float) for name in ("status", "objective", "gradient")}
        for x in (ours, theirs)
    )
    gap = np.abs(ours["objective"] - theirs["objective"])
    largest = np.abs(theirs["gradient"]).max(-1, initial=0)
    slip = np.abs(ours["gradient"] - theirs["gradient"]).max(-1, initial=0)
    faults = {
        "statuses": ours["status"] != theirs["status"],
        "optima": ~(gap <= most_in_objective),
        "gradients": ~(slip <= most_in_gradient * largest),
    }
    counts = ", ".join(f"{fault.sum()} {name}" for name, fault in faults.items())
    account = f"of {len(gap)}, {counts} differ; the largest gap in the objective is {gap.max():.1e}"
    return all(fault.mean() <= share for fault in faults.values()), account


def run(case, side):
    """One side's answers for the first batch, and its timings for each."""
    import jax

    import aptjax as apt
    from aptjax.runtime import devices, kernels, native

    warnings.simplefilter("ignore", apt.FitWarning)
    jax.config.update("jax_enable_x64", case[-1] == "float64")
    device = jax.devices("cpu" if side == "cpu" else None)[0]
    answers, found, timings = _answers_for(*case), None, []
    with jax.default_device(device), contextlib.ExitStack() as stack:
        for module in (devices, kernels, native) if side == "forced" else ():
            stack.enter_context(mock.patch.object(module, "on_cpu", return_value=False))
        # Each size of a jitted function is another program, so the CPU is timed on only two.
        for size in SIZES[: 2 if device.platform == "cpu" else None]:
            if timings and timings[-1][2] / timings[-1][0] * size >= SLOWEST_SECONDS:
                break
            times = np.random.default_rng(0).weibull(1.2, (size, N))
            result, first = timed(answers, times)
            warm = steadied(lambda times=times: timed(answers, times), patience=0.5)[1]
            memory = (device.memory_stats() or {}).get("peak_bytes_in_use") or peak_bytes()
            found = found or {name: part.tolist() for name, part in result.items()}
            timings.append((size, first, warm, memory))
    name = device.device_kind + ", as an accelerator" * (side == "forced")
    return found | {"timings": timings, "device": name}


def _answers_for(family, method, way):
    import jax
    import jax.numpy as jnp

    import aptjax as apt

    def by_fit(times):
        fit = apt.fit(family, times, method)
        return {"status": fit.status, "objective": fit.objective, "gradient": times[:, :0]}

    def total(times):
        found = apt.estimate(family, times, method)
        last = list(found.params.values())[-1]
        return jnp.where(found.converged, jnp.log(last), 0).sum(), found

    @jax.jit
    def by_estimate(times):
        gradient, found = jax.grad(total, has_aux=True)(times)
        return {"status": found.status, "objective": found.objective, "gradient": gradient}

    return by_fit if way == "fit" else lambda times: jax.block_until_ready(by_estimate(times))


if __name__ == "__main__":
    sys.exit(main())
