"""Resamples of a fit's data, drawn in bounded memory and handed over in large batches.

A resample comes from the fitted distribution and is observed as the data were: between the same
entries and cutoffs, and censored by draws from the reverse Kaplan-Meier estimate. Where the data do
not say how they were observed, as with inspections, rows are drawn with replacement instead.
"""

import functools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from aptjax.data.batch import Batch
from aptjax.data.lifetimes import Lifetimes
from aptjax.errors import checked_count
from aptjax.fitting.record import Record, replaced
from aptjax.fitting.solve import solve
from aptjax.inference import evaluation
from aptjax.inference.life_table import LifeTable
from aptjax.inference.rows import design_rows, row_theta
from aptjax.models.model import Model
from aptjax.optimise.optima import Optimum
from aptjax.runtime.chunks import take

RESAMPLES = 999
_ROWS_AT_ONCE = 2**21
# Simulating draws every unit that a weight stands for.
_MOST_SIMULATED_UNITS = 1_000_000

Measure = Callable[[Batch, np.ndarray], np.ndarray]
"""Given resamples and the flat index of the sample that each imitates: a row of numbers each."""
_Draw = Callable[[int], Lifetimes]


def why_not_simulated(batch: Batch) -> str:
    """What keeps some of these samples from being drawn from a model, or "" if nothing does."""
    return next((reason for reason, where in _obstacles(batch).items() if where.any()), "")


def simulated(batch: Batch) -> np.ndarray:
    """Per sample: whether its resamples are drawn from the model."""
    return ~np.any(list(_obstacles(batch).values()), axis=0)


def _obstacles(batch: Batch) -> dict[str, np.ndarray]:
    found = {"left or interval censoring": np.full(len(batch), batch.rows.upper is not None)}
    if (weights := batch.rows.weights) is not None:
        fractional = np.isfinite(weights) & (weights != np.round(weights))
        found["weights that are not whole numbers"] = batch.total(fractional) > 0
        found[f"weights that sum to over {_MOST_SIMULATED_UNITS:,}"] = (
            np.nan_to_num(batch.units, posinf=0) > _MOST_SIMULATED_UNITS
        )
    return found


def written_out(batch: Batch) -> Batch:
    """With weights as repeated rows. A sample that is not `simulated` becomes invalid."""
    return batch if batch.rows.weights is None else batch.repeated(_MOST_SIMULATED_UNITS)


def replicates(
    record: Record, measure: Measure, boot: int, seed: int, wanted: np.ndarray | bool = True
) -> Iterator[tuple[int, np.ndarray]]:
    """For each wanted sample that has estimates: its flat index, and `measure` of each resample.

    A sample's resamples depend only on the seed and its index.
    """
    boot, seed = checked_count("boot", boot, 1), checked_count("seed", seed)
    usable = np.isfinite(record.best.theta).all(-1) & wanted
    for from_model in (True, False):
        if len(alike := np.flatnonzero(usable & (simulated(record.batch) == from_model))):
            yield from _replicates(record, measure, boot, seed, alike, from_model)


def _replicates(
    record: Record, measure: Measure, boot: int, seed: int, usable: np.ndarray, from_model: bool
) -> Iterator[tuple[int, np.ndarray]]:
    batch = written_out(record.batch) if from_model else record.as_fitted
    theta = record.best.theta
    longest = int(batch.sizes[usable].max())
    at_once = max(_ROWS_AT_ONCE // longest, 1)
    together = max(at_once // boot, 1)

    def sampler(index: int) -> _Draw:
        sample, generator = batch.sample(index), np.random.default_rng([seed, index])
        if from_model:
            return _from_model(record.model, theta[index], sample, generator)
        return functools.partial(_with_replacement, sample, generator)

    for start in range(0, len(usable), together):
        owners = usable[start : start + together]
        draws, parts = list(map(sampler, owners)), []
        for done in range(0, boot, at_once):
            count = min(at_once, boot - done)
            rows = jax.tree.map(_end_to_end, *(draw(count) for draw in draws))
            each = np.repeat(owners, count)
            measured = measure(Batch.of(rows, batch.sizes[each], each.shape), each)
            parts.append(measured.reshape(len(owners), count, -1))
        yield from zip(owners.tolist(), np.concatenate(parts, axis=1), strict=True)


def refit_resamples(record: Record, resamples: Batch, owners: np.ndarray) -> Optimum:
    """Each resample's optimum, for the problem of the sample that it imitates.

    A point on the way to an unbounded likelihood estimates nothing, so any interior optimum wins.
    """
    best, rival = solve(take(record.problem, owners), resamples, record.solver)
    return replaced(best, best.unbounded & np.isfinite(rival.value), rival)


def refitted_theta(record: Record, boot: int, seed: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each sample's index, and the estimates from those of its resamples that could be fitted."""

    def estimates(resamples: Batch, owners: np.ndarray) -> np.ndarray:
        return refit_resamples(record, resamples, owners).theta

    for index, theta in replicates(record, estimates, boot, seed):
        yield index, theta[np.isfinite(theta).all(-1)]


def p_value(observed: np.ndarray, resampled: np.ndarray) -> np.ndarray:
    """(1 + how many resamples are as extreme) / (1 + how many have a value), along a first axis."""
    usable = (~np.isnan(resampled)).sum(0)
    share = (1 + (resampled >= observed).sum(0)) / (1 + usable)
    return np.where((usable > 0) & ~np.isnan(observed), share, np.nan)


def losses_note(lost: int, drawn: int) -> str:
    return f"{lost:,} of {drawn:,} resamples could not be fitted, and are left out." if lost else ""


def _end_to_end(*columns: np.ndarray) -> np.ndarray:
    return np.concatenate([column.ravel() for column in columns])


def _from_model(
    model: Model, theta: np.ndarray, sample: Lifetimes, generator: np.random.Generator
) -> _Draw:
    family, kept = model.row_family, {"cutoff": sample.cutoff, "covariates": sample.covariates}
    theta = row_theta(model, theta, design_rows(model, sample.covariates, ()))
    failing, censoring = generator.spawn(2)
    entry = np.zeros(sample.shape) if sample.entry is None else sample.entry
    truncated = sample.entry is not None or evaluation.has_location(family)
    cumhazard_at_entry = -evaluation.log_tails(family, theta, entry)[1] if truncated else 0

    def draw(count: int) -> Lifetimes:
        exponentials = failing.standard_exponential((count, len(sample)))
        if sample.cutoff is None:
            cumhazard = cumhazard_at_entry + exponentials
            time = evaluation.quantile(family, theta, cumhazard + np.log(-np.expm1(-cumhazard)))
        else:
            time = evaluation.quantile_between(family, theta, -exponentials, entry, sample.cutoff)
        if sample.event is None:
            return Lifetimes(time, entry=sample.entry, **kept)
        later = censoring.standard_exponential(time.shape)
        if model.parts:
            # When a test stops may depend on the covariates, so each row keeps what it shows of it.
            end = _censoring_times(sample, np.nextafter(sample.time, 0), later)
            end = np.where(sample.event == 1, end, sample.time)
        else:
            end = _censoring_times(sample, entry, later)
        if family.is_defective:
            # A unit that neither fails nor is withdrawn is watched for as long as any was.
            end = np.where(np.isinf(time) & np.isinf(end), sample.time.max(), end)
        return Lifetimes(np.minimum(time, end), time <= end, sample.entry, **kept)

    return draw


def _censoring_times(sample: Lifetimes, entry: np.ndarray, exponentials: np.ndarray) -> np.ndarray:
    """Draws beyond each entry from the reverse Kaplan-Meier estimate; inf where that runs out."""
    time, at_risk, failures, censored = LifeTable.of(sample)
    # Kept below 1: where all who were at risk are censored, later entrants still need a hazard.
    hazard = np.minimum(censored / np.maximum(at_risk - failures, 1), 1 - 1e-15)
    cumhazard = np.cumsum(-np.log1p(-hazard))
    cumhazard_at_entry = np.append(0, cumhazard)[np.searchsorted(time, entry, side="right")]
    return np.append(time, np.inf)[np.searchsorted(cumhazard, cumhazard_at_entry + exponentials)]


def _with_replacement(sample: Lifetimes, generator: np.random.Generator, count: int) -> Lifetimes:
    if sample.weights is None:
        return sample[generator.integers(len(sample), size=(count, len(sample)))]
    total = sample.weights.sum()
    drawn = sample[np.tile(np.arange(len(sample)), (count, 1))]
    drawn.weights = 1.0 * generator.multinomial(round(total), sample.weights / total, count)
    return drawn
