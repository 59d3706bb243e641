"""The whole wait for so many APE fits, from the moment that a process starts."""

import functools
import subprocess
import sys
import tempfile

import numpy as np
import peers
from measuring import cold_environment, steadied, timed
from speed_batches import APE_TRUTHS, N, draw
from starts import LADDER

COUNTS = (1, 100, 1_000, 10_000, 100_000, 1_000_000)
DISTINCT = 20_000
"""Larger batches repeat these samples."""
LOOPED = 1_000
"""A loop costs the same for each sample, so a peer's time is projected from this many."""
_SCRIPT = """
import sys, time, warnings, numpy
began = time.perf_counter()
samples = numpy.load(sys.argv[1])
samples = samples[numpy.arange(int(sys.argv[2])) % len(samples)]
samples.flags.writeable = False
reading = time.perf_counter() - began
import aptjax
warnings.simplefilter("ignore", aptjax.FitWarning)
aptjax.fit(aptjax.APE, samples).params
print(reading)
"""
_STARTS = {
    peers.SCIPY: [sys.executable, "-c", "import scipy.optimize"],
    peers.R: ["Rscript", "-e", "invisible()"],
}


def measure(section, pool, options):
    counts = COUNTS[:2] if options.quick else COUNTS
    samples = draw("APE", APE_TRUTHS, 200 if options.quick else DISTINCT)
    runs = []
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, samples)
        for count in counts:
            options.say(f"{count:,} samples of {N}")
            with tempfile.TemporaryDirectory() as cache:
                runs.append([_process(file.name, count, cache) for _ in range(2)])
    first, later = zip(*runs, strict=True)
    others = [peer for peer in peers.peers_for(pool, "APE", "mle")[0] if peer.name in _STARTS]
    loops = {peer.name: _loop(peer, samples[:LOOPED]) for peer in others}
    return {"counts": counts, "first": first, "later": later, "loops": loops}


def _process(file, count, cache):
    """Its seconds, less those for reading the samples, which no peer is charged either."""
    run = functools.partial(
        subprocess.run,
        [sys.executable, "-P", "-c", _SCRIPT, file, str(count)],
        env=cold_environment(APTJAX_CACHE=cache),
        stdout=subprocess.PIPE,
        check=True,
    )
    done, seconds = timed(run)
    return seconds - float(done.stdout)


def _loop(peer, samples):
    """Seconds to start the peer's process, and for each fit from one start and from two."""
    start = functools.partial(subprocess.run, _STARTS[peer.name], check=True)
    each = [steadied(functools.partial(peer.run, samples, a))[1] / len(samples) for a in LADDER[:2]]
    return {"start": steadied(lambda: timed(start))[1], "per_fit": np.cumsum(each).tolist()}


def projected(loop, starts, count):
    return loop["start"] + loop["per_fit"][starts - 1] * count
