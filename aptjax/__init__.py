"""Alpha-power lifetime distributions in JAX: the best optimum or an honest status, fast."""

from aptjax.data import datasets
from aptjax.data.lifetimes import Lifetimes
from aptjax.data.reading import read
from aptjax.errors import DataError, FitWarning
from aptjax.families.catalogue import (
    APE,
    APTEBII,
    APTEE,
    APTL,
    APTW,
    EAPE,
    BurrIII,
    Exponential,
    ExtendedExponential,
    Lindley,
    Weibull,
    alpha_power,
    exponentiated,
)
from aptjax.families.distribution import Distribution
from aptjax.families.family import Family
from aptjax.version import __version__

__all__ = [
    "APE",
    "APTEBII",
    "APTEE",
    "APTL",
    "APTW",
    "EAPE",
    "BurrIII",
    "DataError",
    "Distribution",
    "Exponential",
    "ExtendedExponential",
    "Family",
    "FitWarning",
    "Lifetimes",
    "Lindley",
    "Weibull",
    "__version__",
    "alpha_power",
    "datasets",
    "exponentiated",
    "read",
]
