"""The host level's way to the search: concrete samples in, a record of their optima out."""

import contextlib
import copy
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aptjax.data.batch import Batch, as_batch
from aptjax.data.sample import Sample
from aptjax.data.validation import diagnosis, rows_are_sound
from aptjax.errors import DataError
from aptjax.estimators.methods import as_estimator, check_can_fit, usable_by
from aptjax.families.distribution import Distribution, Family
from aptjax.fitting.constraints import Bounds, Values, constraints_for
from aptjax.fitting.designs import sample_fault
from aptjax.fitting.excursions import as_excursion
from aptjax.fitting.priors import Priors, given_priors, problem_with, settles_everything
from aptjax.fitting.problem import Problem
from aptjax.fitting.record import Record
from aptjax.fitting.runaways import Refit, runaway
from aptjax.fitting.search import search
from aptjax.models.model import Model
from aptjax.models.regression import Regression, as_model, as_subject
from aptjax.optimise.optima import Solution
from aptjax.optimise.solvers import Solver, as_solver
from aptjax.runtime.chunks import Chunk, take
from aptjax.runtime.devices import host
from aptjax.runtime.kernels import kernel
from aptjax.runtime.native import for_each_sample
from aptjax.runtime.tracing import require_concrete, require_eager


def fit_record(
    model: Model | Regression | Family | str,
    data: Any,
    method: str = "mle",
    *,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
    init: Values | Distribution | None = None,
    solver: Any = None,
    prior: Priors | None = None,
) -> Record:
    """Check a user's arguments, state the problem and solve it. Nothing warns."""
    subject = model if isinstance(model, Model) else as_subject(model)
    estimator, solver, batch = as_estimator(method), as_solver(solver), as_batch(data)
    model = as_model(subject, batch.rows.covariates)
    check_can_fit(estimator, is_regression=bool(model.parts))
    require_concrete(fixed, bounds, init, prior)
    require_eager()
    fixed, bounds, init = jax.tree.map(_on_host, (fixed, bounds, init))
    constraints = constraints_for(model, batch.shape, fixed, bounds, init)
    with host() if prior else contextlib.nullcontext():
        priors = given_priors(model, batch.shape, prior, fixed, np.float64)
        problem = jax.tree.map(
            lambda x: np.array(x).reshape(len(batch), *np.shape(x)[len(batch.shape) :]),
            problem_with(model, estimator, constraints, priors),
        )
    if not batch.shape:
        _check_lone(problem, batch)
    usable = usable_by(estimator, batch)
    solution = solve(problem, usable, solver)
    # The search saw only that the objective still fell where it ended.
    if (index := np.flatnonzero(solution.best.unbounded & ~np.isnan(solution.best.value))).size:
        falling = take(problem, index), usable.take(index), take(solution.best, index)
        solution.best.unbounded[index] = runaway(refitter(solver), *falling).is_unbounded
    return Record(problem, solver, batch, solution, dict(fixed or {}), dict(bounds or {}))


def solve(problem: Problem, batch: Batch, solver: Solver, *, is_local: bool = False) -> Solution:
    """Each sample's solution, as NumPy arrays. See `search` for `is_local`."""
    problem, batch = as_excursion(problem), batch.with_covariates(problem.model.variables)

    def of_chunk(chunk: Chunk, samples: Sample) -> Solution:
        problems = chunk.padded(take(problem, chunk.indices))
        return solutions(solver, problems, samples, np.bool_(is_local), chunk.used)

    return batch.map(of_chunk, _valid(problem, batch), problem.depth)


@kernel(static=1, cost=math.inf)
def solutions(
    solver: Solver, problems: Problem, samples: Sample, is_local: Array, count: Array | None = None
) -> Solution:
    """The one way in which searches are run, in or out of a caller's `jit`."""
    is_local = jnp.broadcast_to(is_local, samples.size.shape)
    of_one = functools.partial(search, solver)
    return for_each_sample(of_one, problems, samples, is_local, count=count)


def _valid(problem: Problem, batch: Batch) -> np.ndarray:
    valid = batch.can_be_fitted(problem.constraints.free_count)
    if problem.penalty is not None and (doubted := settles_everything(problem) & ~valid).any():
        with np.errstate(invalid="ignore", over="ignore"):
            sound = rows_are_sound(*batch.take(np.flatnonzero(doubted)).rectangle())
            valid[doubted] = sound & (batch.units[doubted] > 0)
    return valid


def _check_lone(problem: Problem, batch: Batch) -> None:
    sample, constraints = batch.sample(0), problem.constraints
    if not _valid(problem, batch)[0]:
        raise DataError(diagnosis(sample, int(constraints.free_count[0])))
    if fault := sample_fault(problem.model, sample, constraints.fixed[0]):
        raise DataError(fault)


def refitter(solver: Solver) -> Refit:
    return lambda problem, batch: solve(problem, batch, solver).best


def _on_host(value: Any) -> Any:
    return np.array(value, np.float64) if isinstance(value, jax.Array) else copy.copy(value)
