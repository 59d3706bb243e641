"""The pure level's way to the search, under any of JAX's transformations, and its derivatives.

Concrete arrays take the host level's way, through programs that serve all shapes. Traced ones
become part of the caller's graph. `vmap` adds its axis to the batch, so that on a CPU no mapped
sample waits for the slowest. No derivative ever enters the search: see
`optimise.implicit`.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from aptjax.data.batch import Batch
from aptjax.data.lifetimes import Lifetimes
from aptjax.data.sample import Sample, arrange
from aptjax.data.validation import can_be_fitted, rows_are_sound
from aptjax.estimators.estimator import rows_for
from aptjax.fitting.excursions import as_excursion
from aptjax.fitting.priors import settles_everything
from aptjax.fitting.problem import Problem
from aptjax.fitting.solve import solutions, solve
from aptjax.optimise.implicit import Inputs, change_of_optimum
from aptjax.optimise.optima import Optimum
from aptjax.optimise.solvers import Solver
from aptjax.runtime.devices import layout, lone_device
from aptjax.runtime.loops import varying_alike
from aptjax.runtime.sharding import over_samples
from aptjax.runtime.tracing import is_eager, unchecked

# However short a sample is, the states of its searches take about this many numbers.
_LEAST_WIDTH = 128


def differentiable_optima(problem: Problem, data: Lifetimes, solver: Solver) -> Optimum:
    """Each sample's best optimum. Its theta and value have derivatives in the problem and data."""
    best = _best_optima(solver, problem, data)
    theta, value = _tracked(best, *varying_alike((problem, data)))
    return best._replace(theta=theta, value=value)


def _best_optima(solver: Solver, problem: Problem, data: Lifetimes) -> Optimum:
    operands = lax.stop_gradient((problem, data))
    if is_eager(operands) and data.time.size and (device := lone_device(operands)) is not None:
        with jax.default_device(device):
            return _on_host(solver, *operands)
    routed = custom_vmap(functools.partial(_in_graph, solver))

    @routed.def_vmap
    @unchecked()
    def as_larger_batch(size: int, mapped: list[Any], *operands: Any) -> tuple[Optimum, Optimum]:
        def whole(is_mapped: bool, x: Array) -> Array:
            return x if is_mapped else jnp.broadcast_to(x, (size, *x.shape))

        best = _best_optima(solver, *jax.tree.map(whole, tuple(mapped), operands))
        return best, jax.tree.map(lambda _: True, best)

    return routed(*operands)


def _on_host(solver: Solver, problem: Problem, data: Lifetimes) -> Optimum:
    shape, count = data.shape[:-1], math.prod(data.shape[:-1])
    rows = jax.tree.map(lambda column: np.asarray(column).ravel(), data)
    problem = jax.tree.map(lambda x: np.asarray(x).reshape(count, *x.shape[len(shape) :]), problem)
    best = solve(problem, Batch.of(rows, np.full(count, data.shape[-1]), shape), solver).best
    return jax.tree.map(lambda x: jnp.asarray(x.reshape(shape + x.shape[1:])), best)


@functools.partial(jax.jit, static_argnums=0)
@unchecked()
def _in_graph(solver: Solver, problem: Problem, data: Lifetimes) -> Optimum:
    def of_chunk(problem: Problem, data: Lifetimes) -> Optimum:
        problem, data = varying_alike((as_excursion(problem), data))
        present = jnp.ones(data.shape, bool)
        valid = can_be_fitted(data, present, problem.constraints.free_count)
        if problem.penalty is not None:
            valid |= settles_everything(problem) & rows_are_sound(data)
        return solutions(solver, problem, arrange(data, present, valid), np.False_).best

    most = max(layout().chunk_sizes[-1] // max(data.shape[-1], _LEAST_WIDTH) // problem.depth, 1)
    return over_samples(of_chunk, data.shape[:-1], most, problem, data)


@jax.custom_jvp
def _tracked(best: Optimum, problem: Problem, data: Lifetimes) -> tuple[Array, Array]:
    return best.theta, best.value


@_tracked.defjvp
@unchecked()
def _tracked_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    # Reading the optimum through this same rule is what gives derivatives of every higher order.
    theta, value = _tracked(*primals)
    best = primals[0]._replace(theta=theta)
    return (theta, value), _changes(best, primals[1:], tangents[1:])


_Operands = tuple[Problem, Lifetimes]


@jax.jit
def _changes(best: Optimum, operands: _Operands, change: _Operands) -> tuple[Array, Array]:
    def in_order(data: Lifetimes) -> Lifetimes:
        return arrange(data, jnp.ones(data.shape, bool), True).data

    def of_chunk(best: Optimum, operands: _Operands, change: _Operands) -> tuple[Array, Array]:
        (problem, data), (problem_change, data_change) = operands, change
        # A method that needs no order keeps its rows of weight zero, whose weights have an effect.
        if problem.estimator.needs_order:
            data, data_change = jax.jvp(in_order, (data,), (data_change,))
        return jax.vmap(_change)(best, problem, data, problem_change, data_change)

    most = max(4 * layout().pass_size // operands[1].shape[-1], 16)
    return over_samples(of_chunk, best.status.shape, most, best, operands, change)


def _change(
    best: Optimum, problem: Problem, data: Lifetimes, problem_change: Problem, change: Lifetimes
) -> tuple[Array, Array]:
    """The change in one sample's theta and value."""

    def inputs(problem: Problem, data: Lifetimes) -> Inputs:
        return Inputs((data, problem.penalty), *problem.constraints[:2])

    return change_of_optimum(
        functools.partial(_conditions, problem),
        best,
        inputs(problem, data),
        inputs(problem_change, change),
        continuous=problem.model.continuous,
        is_root=problem.estimator.seeks_root,
    )


def _conditions(problem: Problem, theta: Array, inputs: Any) -> tuple[Array, Array]:
    """One sample's objective, and equations that hold at its optimum."""
    (data, penalty), model, estimator = inputs, problem.model, problem.estimator
    sample = Sample(data, jnp.asarray(data.shape[-1]))
    rows = rows_for(estimator, model, sample, problem.constraints.fixed)

    def total(theta: Array, columns: Any) -> Array:
        pairs = zip(theta, model.continuous, strict=True)
        at = tuple(theta_i if moves else lax.stop_gradient(theta_i) for theta_i, moves in pairs)
        value = estimator.total(model, at, rows._replace(columns=columns))
        return value if penalty is None else value + penalty(model, at)

    if not estimator.seeks_root:
        return jax.value_and_grad(total)(theta, rows.columns)
    # A sum of squared residuals has a Hessian whose condition number is the square of theirs. So
    # the residuals serve instead: the objective's slope in each target is a multiple of one of
    # them.
    value, slopes = jax.value_and_grad(total, 1)(theta, rows.columns)
    return value, slopes.target
