"""How often a distance to the empirical cdf of n times is exceeded, if the true cdf is known.

`scipy.stats` has two of these, but importing it takes longer than a fit and its summary do.
"""

import numpy as np
from scipy import special

# Beyond this n, the corrected limit of Kolmogorov's statistic is good to five decimals.
_MOST_EXACT = 2000
_TALBOT_NODES = 24


def kolmogorov_sf(statistic: float, n: int) -> float:
    """By Durbin's matrix, as Marsaglia, Tsang and Wang (2003) arrange it."""
    root = statistic * np.sqrt(n)
    # So far out, a sample all but never strays both above and below.
    if root > 2 or statistic >= 0.5:
        return float(min(2 * special.smirnov(n, statistic), 1))
    if n > _MOST_EXACT:
        return float(special.kolmogorov(root + 1 / (6 * np.sqrt(n)) + (root - 1) / (4 * n)))
    middle = int(n * statistic)
    size, spare = 2 * middle + 1, middle + 1 - n * statistic
    jumps = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    shares, lost = np.ones((size, size)), spare ** np.arange(1.0, size + 1)
    shares[:, 0] -= lost
    shares[-1] -= lost[::-1]
    shares[-1, 0] += max(2 * spare - 1, 0) ** size
    # With Poisson probabilities as its entries, no power of the matrix overflows.
    power = np.linalg.matrix_power(shares * special.rgamma(jumps + 1.0) / np.e, n)
    chance_of_n = np.exp(n * np.log(n) - n - special.gammaln(n + 1))
    return float(np.clip(1 - power[middle, middle] / chance_of_n, 0, 1))


def cramer_von_mises_sf(statistic: float, n: int) -> float:
    """The limit with Csörgő and Faraway's (1996) term in 1/n.

    Its Laplace transform is inverted along Talbot's contour.
    """
    if not 1 / (12 * n) < statistic < n / 3:
        return float(statistic < n / 3)
    angle = np.arange(1, _TALBOT_NODES) * np.pi / _TALBOT_NODES
    cotangent, radius = 1 / np.tan(angle), 0.4 * _TALBOT_NODES / statistic
    s = radius * np.append(1, angle * (cotangent + 1j))
    weights = np.append(0.5, 1 + 1j * (angle + (angle * cotangent - 1) * cotangent))
    z = np.sqrt(2 * s)
    # √(z / sinh z), in factors that each keep to one branch.
    limit = np.exp(-z / 2) * np.sqrt(2 * z) / np.sqrt(-np.expm1(-2 * z))
    term = 1 / 12 - s / 72 - limit**2 / 36 - limit**4 / 32 - 7 / 288 * z / np.tanh(z)
    transform = (1 - limit * (1 + term / n)) / s
    total = (weights * np.exp(statistic * s) * transform).real.sum() * radius / _TALBOT_NODES
    return float(np.clip(total, 0, 1))


def anderson_darling_sf(statistic: float) -> float:
    """The limiting distribution, by Smirnov's series. From n = 10 it is within 0.005 of exact.

    The statistic tends to Σ χ²₁ / (j(j + 1)). Term k of the series integrates between the roots
    j = 2k − 1 and j = 2k, where Chebyshev's nodes absorb the singularities at both ends.
    """
    terms, nodes = 30, 48
    angle = (np.arange(nodes) + 0.5) * np.pi / nodes
    j = 2 * np.arange(1, terms + 1)[:, None] - 0.5 - np.cos(angle) / 2
    root = j * (j + 1)
    determinant = np.abs(np.sin(np.pi * j)) / (np.pi * root)
    weights = (2 * j + 1) * np.sin(angle) / (2 * nodes * root * np.sqrt(determinant))
    weights[1::2] *= -1
    # Below 0.02, the probability differs from 1 by less than rounding.
    return float(np.clip((weights * np.exp(-max(statistic, 0.02) * root / 2)).sum(), 0, 1))
