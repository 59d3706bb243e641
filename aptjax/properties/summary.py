"""The figures that describe one distribution at a glance."""

import jax
import numpy as np

from aptjax.families.distribution import Distribution
from aptjax.properties.checks import distribution
from aptjax.properties.measures import bowley_skewness, lmoment, moors_kurtosis, octiles
from aptjax.properties.qualitative import hazard_shape
from aptjax.runtime.devices import host


def summary_rows(dist: Distribution) -> list[tuple[str, float | str]]:
    """Names and values, in float64. Every integral among them reuses one compiled rule."""
    if distribution(dist).batch_shape:
        raise ValueError(f"Describe one distribution, not a batch of shape {dist.batch_shape}.")
    dist = jax.tree.map(lambda leaf: np.asarray(leaf, float), dist)
    with host(), np.errstate(all="ignore"):
        _, lower, _, median, _, upper, _ = np.asarray(octiles(dist))
        mean, std = np.asarray(dist.mean()), np.asarray(dist.std())
        l_scale, third, fourth = (np.asarray(lmoment(dist, order)) for order in (2, 3, 4))
        figures = {
            "mean": mean,
            "var": dist.var(),
            "std": std,
            "cv": std / mean,
            "skewness": dist.skewness(),
            "kurtosis": dist.kurtosis(),
            "mode": dist.mode(),
            "lower_quartile": lower,
            "median": median,
            "upper_quartile": upper,
            "bowley_skewness": bowley_skewness(dist),
            "moors_kurtosis": moors_kurtosis(dist),
            "l_scale": l_scale,
            "l_skewness": third / l_scale,
            "l_kurtosis": fourth / l_scale,
            "entropy": dist.entropy(),
        }
        rows: list[tuple[str, float | str]] = [(k, float(v)) for k, v in figures.items()]
    return [*rows, ("hazard_shape", hazard_shape(dist))]
