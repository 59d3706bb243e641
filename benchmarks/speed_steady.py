"""Everyday calls, repeated in a fresh process with no cache, against the SciPy loop."""

import functools
import warnings

import peer_fits
import peers
from measuring import in_fresh_process, steadied, timed
from speed_batches import APE_TRUTHS, SECTIONS, draw
from starts import LADDER

CASES = {
    "APE, 1,000 a call": ("APE", "mle", APE_TRUTHS, 1000),
    "APE, mps, 1,000 a call": ("APE", "mps", APE_TRUTHS, 1000),
    "APTEE, 1,000 a call": ("APTEE", "mle", SECTIONS["families"][0].truths, 1000),
    "APE, one a call": ("APE", "mle", APE_TRUTHS, 1),
}


def measure(section, pool, options):
    calls = []
    for label, (family, method, truths, count) in CASES.items():
        options.say(label)
        ours = in_fresh_process(repeated, label=label)
        samples = draw(family, truths, 16 if options.quick else 200)
        peer = peers.scipy_loop(pool, family, method)
        if count > 1:
            theirs = steadied(functools.partial(peer.run, samples, LADDER[0]))[1]
        else:  # One fit has one core. A worker has no BLAS threads to slow L-BFGS-B down.
            theirs = pool.submit(_on_one_core, family, method, samples).result()
        calls.append(ours | {"label": label, "count": count, "scipy": theirs / len(samples)})
    return {"calls": calls}


def repeated(label):
    """Seconds for the first call, and for each fit of a later one."""
    import aptjax as apt

    warnings.simplefilter("ignore", apt.FitWarning)
    family, method, truths, count = CASES[label]
    samples = draw(family, truths, max(count, 200))
    inputs = [samples] if count > 1 else list(samples)

    def each_call():
        return [timed(lambda x=x: apt.fit(family, x, method).params)[1] for x in inputs]

    first = timed(apt.fit, family, inputs[0], method)[1]
    steady = steadied(lambda: (None, sum(each_call())), most=25)[1] / len(samples)
    return {"first": first, "steady": steady}


def _on_one_core(family, method, samples):
    fit = functools.partial(peer_fits.by_scipy, family, method)
    return steadied(lambda: timed(peer_fits.each, fit, samples, LADDER[0]))[1]
