"""A user's function of the distributions of one posterior, or of several independent ones."""

from collections.abc import Sequence

import numpy as np

from aptjax.inference.confidence import Confidence
from aptjax.inference.functions import Traced
from aptjax.inference.joint import Joint
from aptjax.inference.posterior.estimates import check_interval, columns_of, resampled
from aptjax.inference.posterior.particles import Particles
from aptjax.inference.posterior.sampling import Sampler
from aptjax.inference.scales import Scale

# Points that are paired at random converge more slowly than one posterior's own.
_PAIRS = 2**15
_SAMPLES_AT_ONCE = 32


def columns(
    function: Traced,
    samplers: Sequence[Sampler],
    joint: Joint,
    kind: str,
    asked: Confidence,
    within: Scale | None,
) -> dict[str, np.ndarray]:
    """The median and the interval, each with axes sample and figure."""
    check_interval(kind, asked.level)
    if kind == "hpd" and asked.side != "both":
        raise ValueError('A one-sided bound is a quantile. Leave out kind="hpd".')

    def quantiles(_: int, particles: Particles) -> np.ndarray:
        counts = particles.weights > 0
        figures = np.zeros((len(counts), int(np.prod(function.shape))))
        if counts.any():
            figures[counts] = function.values(particles.theta[counts])
        return np.array([particles.quantiles(figure) for figure in figures.T])

    if len(samplers) == 1:
        table = samplers[0].map(quantiles)
    else:
        samples = np.arange(len(joint.theta))
        parts = np.array_split(samples, -(-len(samples) // _SAMPLES_AT_ONCE))
        table = np.array(
            [quantiles(0, x) for part in parts for x in _paired(samplers, joint, part, asked.seed)]
        )
    found = columns_of(table, kind, asked.central)
    low = np.where(table[..., 0] >= 0, 0, -np.inf)
    high = np.where((low == 0) & (table[..., -1] <= 1), 1, np.inf)
    extremes = (low, high) if within is None else (within.low, within.high)
    ends = np.clip([found["lower"], found["upper"]], *extremes)
    found["lower"], found["upper"] = asked.opened(ends, extremes)
    return found


def _paired(
    samplers: Sequence[Sampler], joint: Joint, samples: np.ndarray, seed: int
) -> list[Particles]:
    def drawn(place: int) -> np.ndarray:
        def of_one(index: int, particles: Particles) -> np.ndarray:
            return resampled(particles, _PAIRS, np.random.default_rng([seed, place, index]))

        own, inverse = np.unique(joint.owners[place][samples], return_inverse=True)
        return samplers[place].map(of_one, own)[inverse]

    theta = np.concatenate(list(map(drawn, range(len(samplers)))), -1)
    return [Particles(own, np.full(_PAIRS, 1 / _PAIRS)) for own in theta]
