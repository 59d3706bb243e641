"""Nassar et al.'s whole study from a cold start, against the SciPy loop on some of its samples."""

import functools
import itertools
import tempfile
import warnings

import numpy as np
import peer_fits
import peers
from brute_force import best_objective
from measuring import in_fresh_process, peak_bytes, timed
from speed_batches import Judge
from starts import LADDER

TRUTHS = ((0.5, 0.5), (3, 3), (10, 0.3), (0.5, 3), (5, 1), (5, 15))
SIZES = tuple(range(10, 251, 10))
METHODS = ("mle", "ols", "wls", "percentile", "mps", "cvm", "ad")
REPS = 10_000
SCIPY_REPS = 8
"""The SciPy loop fits the first replicates of every truth and size, by every method."""

_COMPILING = {
    "/jax/core/compile/jaxpr_trace_duration": "tracing",
    "/jax/core/compile/jaxpr_to_mlir_module_duration": "lowering",
    "/jax/core/compile/backend_compile_duration": "compiling",
}


def measure(section, pool, options):
    import aptjax as apt

    sizes = SIZES[::12] if options.quick else SIZES
    reps = options.reps or (20 if options.quick else REPS)
    shared = min(2 if options.quick else SCIPY_REPS, reps)
    fits = len(TRUTHS) * len(sizes) * len(METHODS) * reps
    with tempfile.TemporaryDirectory() as folder:
        options.say(f"{fits:,} fits in a fresh process")
        run = functools.partial(in_fresh_process, run_study, sizes=sizes, reps=reps, out=folder)
        inside, seconds = timed(run)
        options.say("the SciPy loop")
        loop = _beside_scipy(pool, apt.load_study(folder), sizes, shared)
    return inside | loop | {"seconds": seconds, "fits": fits, "reps": reps}


def run_study(sizes, reps, out):
    """Sample, fit, store and summarise, noting when JAX is compiling."""
    import jax

    import aptjax as apt

    spans = {kind: [] for kind in _COMPILING.values()}

    def note(event, start, end, **details):
        if event in _COMPILING:
            spans[_COMPILING[event]].append((start, end))

    jax.monitoring.register_event_time_span_listener(note)
    warnings.simplefilter("ignore", apt.FitWarning)
    truths = [apt.APE(alpha=alpha, rate=rate) for alpha, rate in TRUTHS]
    summary = apt.simulate(truths, sizes=sizes, methods=METHODS, reps=reps, out=out).summary()
    if not all(spans.values()):
        raise RuntimeError(f"This JAX does not report all of {list(_COMPILING)}.")
    return {
        "compile_seconds": covered(itertools.chain(*spans.values())),
        "compile_parts": {kind: covered(some) for kind, some in spans.items()},
        "programs": len(spans["compiling"]),
        "peak_bytes": peak_bytes(),
        "failed": float(summary["failed"].mean()),
    }


def covered(spans):
    """The length of the spans' union. Traces nest, and threads compile at the same time."""
    total, reached = 0.0, -np.inf
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def _beside_scipy(pool, study, sizes, shared):
    rows = list(itertools.product(range(len(TRUTHS)), range(shared)))
    samples = {n: np.array([study.sample(truth, n, rep) for truth, rep in rows]) for n in sizes}
    # The longest jobs go first, so that no core waits at the end.
    cells = list(itertools.product(sizes[::-1], METHODS))
    fits = {method: functools.partial(peer_fits.by_scipy, "APE", method) for method in METHODS}

    def loop():
        jobs = [pool.submit(peer_fits.each, fits[m], samples[n], LADDER[0]) for n, m in cells]
        return [job.result() for job in jobs]

    peers.warm_up(pool, fits["mle"], samples[sizes[0]][0], LADDER[0])
    results, seconds = timed(loop)
    searches = [pool.submit(best_objective, "APE", samples[n], method) for n, method in cells]
    misses = scipy_misses = 0
    for (n, method), theirs, search in zip(cells, results, searches, strict=True):
        estimates = study.estimates(n=n, method=method).set_index(["truth", "rep"])
        ours = estimates.loc[rows, "objective"].to_numpy()
        judge = Judge(method, samples[n], ours, search.result())
        scipy_misses += judge.misses(judge.admit(theirs))
        misses += judge.misses(ours)
    return {
        "scipy_reps": shared,
        "scipy_fits": len(cells) * len(rows),
        "scipy_seconds": seconds,
        "scipy_misses": scipy_misses,
        "misses": misses,
    }
