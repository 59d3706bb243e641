"""Warm batches: time per fit and missed optima, for aptjax and its peers on the same samples.

aptjax fits a whole batch. A loop costs the same for each sample, so the peers fit only the first
few hundred, and misses are counted on those, against the best of every search and brute force.
"""

from typing import NamedTuple

import numpy as np
import peers
import speed_floor
from brute_force import best_objective, margin, within_range
from formulas import METHODS
from measuring import CORES, steadied, timed

N = 100
LADDER_SECONDS = 10.0
"""A peer whose starts have taken this long, all together, is given no more."""


class Case(NamedTuple):
    label: str
    family: str
    truths: list[dict]
    """Samples come from each in turn."""
    count: int
    shared: int
    """How many of the samples the peers and the brute-force search take."""
    method: str = "mle"


APE_TRUTHS = [{"alpha": 3, "rate": 3}, {"alpha": 0.5, "rate": 0.5}]


def _family(name, shared, **truth):
    return Case(name, name, [truth], 10_000, shared)


SECTIONS = {
    "ape": [Case(f"APE, alpha = {t['alpha']}", "APE", [t], 20_000, 1000) for t in APE_TRUTHS],
    "methods": [
        Case(f"APE, {m}", "APE", APE_TRUTHS, 20_000, 400, m) for m in METHODS if m != "mle"
    ],
    "families": [
        _family("APTEE", 200, alpha=0.5, beta=0.5, rate=0.8),
        _family("EAPE", 200, power=0.7, alpha=3.6, rate=1),
        _family("APTW", 200, alpha=0.5, shape=1.5, rate=1),
        _family("APTEBII", 200, alpha=1.5, c=2.5, k=5),
    ],
    "gamma": [
        _family("APGamma", 100, alpha=2, shape=3, rate=1.5),
        _family("APEr", 100, alpha=2, stages=3, rate=1.5),
    ],
    "weibull": [_family("Weibull", 64, shape=1.5, rate=1)],
}


def measure(section, pool, options):
    cases = []
    for case in SECTIONS[section]:
        options.say(case.label)
        if options.quick:
            case = case._replace(count=case.count // 50, shared=max(case.shared // 10, 16))
        samples = draw(case.family, case.truths, case.count)
        result = _compare(pool, case, samples, patience=0 if options.quick else 1.5)
        if section == "ape":
            result["pass"] = speed_floor.seconds_per_sample(samples)
        cases.append(result)
    return {"cases": cases}


def draw(family, truths, count):
    import jax

    import aptjax as apt

    with jax.enable_x64(True):
        params = {name: np.array([float(t[name]) for t in truths]) for name in truths[0]}
        draws = getattr(apt, family)(**params).sample(jax.random.key(0), (count // len(truths), N))
        return np.ascontiguousarray(np.moveaxis(np.asarray(draws), -1, 1).reshape(-1, N))


def brute_force(pool, family, method, samples):
    parts = np.array_split(samples, min(CORES, len(samples)))
    jobs = [pool.submit(best_objective, family, part, method) for part in parts]
    return np.concatenate([job.result() for job in jobs])


class Judge:
    """Keeps the best objective known for each sample, and counts misses against it."""

    def __init__(self, method, samples, *searches):
        self.best = np.fmin.reduce(searches)
        self.margin = margin(method, samples)

    def admit(self, rows):
        """Take in a peer's results, for the first samples. Returns its objectives."""
        values = np.where(np.isfinite(rows[:, 0]), rows[:, 0], np.inf)
        best = self.best[: len(rows)]
        np.fmin(best, np.where(within_range(rows[:, 1:]), values, np.inf), out=best)
        return values

    def misses(self, values):
        return int(np.sum(~(values <= (self.best + self.margin)[: len(values)])))


class Rung(NamedTuple):
    """The best of a peer's starts so far, and the seconds that they took together."""

    values: np.ndarray
    seconds: float


def climb(peer, samples, ours, judge, patience):
    """Give a peer one start after another, until it misses no more than aptjax does."""
    samples, rungs = samples[: peer.most_samples], []
    last = Rung(np.full(len(samples), np.inf), 0.0)
    for a in peer.ladder:
        rows, seconds = steadied(lambda a=a: peer.run(samples, a), 0 if rungs else patience)
        last = Rung(np.minimum(last.values, judge.admit(rows)), last.seconds + seconds)
        rungs.append(last)
        matched = judge.misses(last.values) <= judge.misses(ours[: len(samples)])
        if matched or last.seconds > LADDER_SECONDS:
            break
    return rungs


def _compare(pool, case, samples, patience):
    import aptjax as apt

    def fit():
        return apt.fit(case.family, samples, case.method).objective

    first = timed(fit)[1]
    objectives, warm = steadied(lambda: timed(fit), patience)
    shared, ours = samples[: case.shared], objectives[: case.shared]
    brute = brute_force(pool, case.family, case.method, shared)
    judge = Judge(case.method, shared, ours, brute)
    others, notes = peers.peers_for(pool, case.family, case.method)
    climbs = {peer.name: climb(peer, shared, ours, judge, patience) for peer in others}
    # Timing on both sides of the peers evens out a machine whose speed drifts.
    warm = (warm + steadied(lambda: timed(fit), patience)[1]) / 2

    def described(rungs):
        count = len(rungs[0].values)
        return {
            "samples": count,
            "aptjax_misses": judge.misses(ours[:count]),
            "rungs": [
                {"seconds_per_fit": seconds / count, "misses": judge.misses(values)}
                for values, seconds in rungs
            ],
        }

    return case._asdict() | {
        "seconds_per_fit": warm / len(samples),
        "first_call_seconds": first,
        "misses": judge.misses(ours),
        "brute_force_misses": judge.misses(brute),
        "peers": {name: described(rungs) for name, rungs in climbs.items()},
        "notes": notes,
    }
