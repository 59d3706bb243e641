"""A sample in a few numbers, from which a family guesses its parameters."""

from collections.abc import Callable
from typing import NamedTuple, Self

from jax import Array

from aptjax.special.elementary import log
from aptjax.special.tails import Tails


class Anchors(NamedTuple):
    """A central and two outer quantiles of a sample, and its extent.

    The search measures each parameter from the value that reproduces these quantiles, given the
    parameters chosen before it. That turns a likelihood's curved ridge into a straight valley.
    Any smooth guess gives the same optimum; a good one gets there in fewer steps.
    """

    log_middle: Array
    """The logarithm of the central quantile."""
    middle: Tails
    """Its probability."""
    spread: Array
    """The distance between the logarithms of the outer quantiles."""
    outer: Tails
    """Their probabilities, along an axis of length 2."""
    smallest: Array
    """The first failure."""
    extent: Array
    """The distance from there to the last time."""
    failures: Array
    """How many there are."""
    has_late_entry: Array | None = None
    """If so, the probabilities are only those of the units that lived to be seen."""

    def pulled_back(self, invert: Callable[[Tails], Tails]) -> Self:
        """The same quantiles, with the probabilities that they have under a generator's base."""
        return self._replace(middle=invert(self.middle), outer=invert(self.outer))

    def log_slope(self, linearised: Array) -> Array:
        """The log of the slope of `linearised`, a rising function of `outer`, against log x."""
        return log((linearised[1] - linearised[0]) / self.spread)
