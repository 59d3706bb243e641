"""Information criteria, for any model with a log-likelihood. Lower is better."""

from typing import Any

import numpy as np

CRITERIA = ("loglik", "aic", "aicc", "bic", "hqic")
"""What models are ranked by. Only `loglik` is better when it is higher."""


class Criteria:
    """What follows from `loglik`, the count `k` of free parameters, and the sample size `n`."""

    @property
    def _evidence(self) -> tuple[Any, Any, Any]:
        """`loglik`, `k` and `n`."""
        raise NotImplementedError

    @property
    def aic(self) -> Any:
        """2k − 2·loglik."""
        loglik, k, _ = self._evidence
        return 2 * k - 2 * loglik

    @property
    def aicc(self) -> Any:
        """AIC + 2k(k + 1) / (n − k − 1), which is infinite unless n > k + 1."""
        _, k, n = self._evidence
        spare = n - k - 1
        return self.aic + np.where(
            spare > 0, 2 * k * (k + 1) / np.where(spare > 0, spare, 1), np.inf
        )

    @property
    def bic(self) -> Any:
        """k·log n − 2·loglik."""
        loglik, k, n = self._evidence
        with np.errstate(divide="ignore", invalid="ignore"):
            return k * np.log(n) - 2 * loglik

    @property
    def hqic(self) -> Any:
        """2k·log log n − 2·loglik."""
        loglik, k, n = self._evidence
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * k * np.log(np.log(n)) - 2 * loglik
