"""The naive p-values' distributions, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from aptjax.inference.null_distributions import cramer_von_mises_sf, kolmogorov_sf


@pytest.mark.parametrize("n", [2, 3, 10, 101, 1999, 2001, 50_000])
@pytest.mark.parametrize("distortion", [0, 1, 3, 6])
def test_p_values_match_scipys(n, distortion):
    shares = np.random.default_rng(n).random(n) ** (1 + distortion / np.sqrt(n))
    ks, cvm = (
        stats.kstest(shares, "uniform", method="exact"),
        stats.cramervonmises(shares, "uniform"),
    )
    # SciPy is exact up to n = 140, and beyond that good to five decimals.
    assert kolmogorov_sf(ks.statistic, n) == pytest.approx(
        ks.pvalue, abs=1e-5 if n > 140 else 1e-10
    )
    assert cramer_von_mises_sf(cvm.statistic, n) == pytest.approx(cvm.pvalue, abs=1e-7)
