"""Weights under the methods that rank observations, and so need a row for each unit."""

from aptjax.data.batch import MAX_ROWS, Batch
from aptjax.estimators.estimator import Estimator


def weights_fault(estimator: Estimator, batch: Batch) -> str:
    """Why the method cannot use the weights of some samples, or "" if it can use all."""
    if not needs_rows(estimator, batch) or batch.repeatable().all():
        return ""
    return (
        f"The method {estimator.name} ranks every observation, so a sample's weights must be "
        f"whole numbers that sum to at most {MAX_ROWS:,}. Use mle."
    )


def needs_rows(estimator: Estimator, batch: Batch) -> bool:
    return batch.rows.weights is not None and "weights" not in estimator.accepts
