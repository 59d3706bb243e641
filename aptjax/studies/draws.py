"""Random numbers that depend only on the seed, the truth, n and the replicate, and their times."""

import functools
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from aptjax.families.distribution import Distribution, Family
from aptjax.families.family import Theta
from aptjax.families.support import quantile_observed
from aptjax.runtime.devices import host, layout
from aptjax.special.tails import Tails
from aptjax.studies.identity import digest, to_record


@dataclass(frozen=True)
class Draws:
    """The replicates `reps` of samples of `n` from `truth`."""

    seed: int
    truth: Distribution
    n: int
    reps: range

    def uniforms(self, stream: str) -> np.ndarray:
        """A row per replicate, strictly between 0 and 1. Streams are independent of each other.

        Stored studies hold no samples, only this recipe, so it can never change. It uses raw bits
        because those are what NumPy keeps the same from release to release.
        """
        key = digest({"seed": self.seed, "n": self.n, "stream": stream, **to_record(self.truth)})
        source = np.random.PCG64DXSM(int(key, 16))
        source.advance(self.reps.start * self.n)
        bits = np.asarray(source.random_raw((len(self.reps), self.n)))
        # (bits // 2**12 + 1/2) / 2**52 exactly and in place, by way of a float between 1 and 2.
        bits >>= np.uint64(12)
        bits |= np.float64(1).view(np.uint64)
        uniforms = bits.view(np.float64)
        uniforms -= 1 - 2.0**-53
        return uniforms

    def lifetimes(self) -> np.ndarray:
        return quantiles(self.truth, self.uniforms("lifetimes"))


def quantiles(dist: Distribution, probabilities: np.ndarray) -> np.ndarray:
    """`dist.ppf` in float64, for probabilities strictly between 0 and 1."""
    # Every call has one length, so one kernel serves all sizes and truths of a family.
    slab = layout().chunk_sizes[-1] // 16
    slabs = np.full((-(-probabilities.size // slab), slab), 0.5)
    slabs.ravel()[: probabilities.size] = probabilities.ravel()
    with host():
        theta = jax.device_put(tuple(map(np.float64, jax.tree.leaves(dist))))
        times = np.concatenate([np.asarray(_invert(dist.family, theta, p)) for p in slabs])
    return times[: probabilities.size].reshape(probabilities.shape)


@functools.partial(jax.jit, static_argnums=0)
def _invert(family: Family, theta: Theta, probabilities: Array) -> Array:
    return quantile_observed(family, theta, Tails.from_cdf(probabilities))
