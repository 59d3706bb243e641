"""One batch of samples by each method: its estimates, their statuses and their intervals."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from aptjax.data.batch import Batch
from aptjax.fitting.record import Record
from aptjax.fitting.solve import fit_record
from aptjax.inference.posterior.estimates import AT_LIMIT, integrate, under_loss
from aptjax.inference.posterior.sampling import Sampler
from aptjax.models.model import Model
from aptjax.optimise.status import Status
from aptjax.studies.coverage import coverage, credible_coverage
from aptjax.studies.design import Design, Scenario
from aptjax.studies.methods import Method
from aptjax.studies.results import Fits


@dataclass(frozen=True, eq=False)
class Estimation:
    """One posterior for each sample serves every method that uses the prior."""

    design: Design
    scenario: Scenario
    batch: Batch

    def by(self, method: Method) -> Fits:
        """Arrays with a row for each sample."""
        if method.loss:
            return self._bayes(method.loss, method.c) | self._credible
        record = self._record(method)
        fits = {
            "status": record.best.status.astype(np.int8),
            "objective": record.best.value,
            "params": record.values,
        }
        if self.design.level:
            fits |= coverage(record, self.scenario, self.design.kind_for(method), self.design.level)
        return fits

    @property
    def _options(self) -> dict[str, Any]:
        return {"fixed": self.scenario.fixed, "bounds": self.scenario.bounds}

    def _record(self, method: Method) -> Record:
        if method.uses_prior and any(other.loss for other in self.design.estimators):
            return self._sampler.record
        prior = self.scenario.prior if method.uses_prior else None
        model = Model(self.scenario.family)
        return fit_record(model, self.batch, method.estimator, prior=prior, **self._options)

    @functools.cached_property
    def _sampler(self) -> Sampler:
        model, prior = Model(self.scenario.family), self.scenario.prior
        return integrate(model, self.batch, prior, seed=self.design.seed, **self._options).sampler

    @functools.cached_property
    def _credible(self) -> Fits:
        if not self.design.level:
            return {}
        kind = self.design.intervals[-1]
        return credible_coverage(self._sampler, self.scenario, kind, self.design.level)

    def _bayes(self, loss: str, c: float | None) -> Fits:
        figures, record = self._sampler.figures, self._sampler.record
        is_lost = np.isnan(figures.log_evidence)
        params = np.where(is_lost[:, None], np.nan, under_loss(self._sampler, loss, c))
        # The first that holds. Where the mode lies is no concern of an integral's.
        statuses = {
            Status.INVALID_DATA: record.best.status == Status.INVALID_DATA,
            Status.NOT_CONVERGED: is_lost | ~(figures.strain <= 1),
            Status.NO_SOLUTION: ~np.isfinite(params).all(-1),
            Status.BOUNDARY: figures.at_limit > AT_LIMIT,
        }
        status = np.select(list(statuses.values()), list(statuses), Status.CONVERGED)
        objective = np.full(len(params), np.nan)
        return {"status": status.astype(np.int8), "objective": objective, "params": params}
