"""Fitting a proposal to each sample's posterior, and drawing from it until the figures are sure.

Only the proposal and a few figures are kept. The points follow from those and the seed, so they are
drawn again when they are needed, a few samples at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from aptjax.fitting.priors import Prior
from aptjax.fitting.record import Record
from aptjax.fitting.starts import scanned
from aptjax.inference.information import hessians
from aptjax.inference.posterior import proposals
from aptjax.inference.posterior.particles import SCORES, Particles
from aptjax.inference.posterior.proposals import Proposal, standard_points
from aptjax.inference.posterior.weighing import Target, Weighed, target_of, weighed
from aptjax.runtime.chunks import Chunk, chunks_of, take
from aptjax.runtime.devices import host, in_threads

# The points in one call, for each of this many samples.
_SLAB, _GROUP = 1024, 16
# A proposal is done when its points are worth this share of as many from the posterior itself.
_EFFICIENT, _FEWEST_ROUNDS, _MOST_ROUNDS, _STEPS = 0.6, 2, 8, 2
# Weights are flattened until they are worth this many points, so that one point never decides.
_FEWEST_POINTS = 150
# A lone sample's points take so little time that it may as well have plenty.
_FIRST_COUNT, _FIRST_LONE_COUNT, _MOST_POINTS = 2**13, 2**15, 2**18

TOLERANCES = np.array([0.02, 0.05, 0.02])
"""Of a mean and of an interval's end, in standard deviations; and of the log evidence."""
# More points are drawn until each estimated error is within this share of its tolerance.
_MARGIN = 0.45


class Figures(NamedTuple):
    """What is kept of a sample's points. After any axis of samples, the next is the parameter."""

    mean: Any
    sd: Any
    error: Any
    quantiles: Any
    log_evidence: Any
    """With the priors as they were given, which may not be normalised."""
    strain: Any
    """The largest estimated error, as a multiple of its tolerance."""
    at_limit: Any
    """The share of the posterior that is near the end of the range searched."""
    count: Any


@dataclass(frozen=True, eq=False)
class Sampler:
    """A penalised fit, and each of its samples' proposals."""

    record: Record
    seed: int
    proposal: Proposal
    figures: Figures

    @classmethod
    def of(cls, record: Record, seed: int) -> "Sampler":
        modes = _modes(record)
        information = np.stack([hessians(record, at) for at in modes.swapaxes(0, 1)], 1)
        free = np.array(free_positions(record))
        information, is_shape = (
            information[..., free[:, None], free],
            np.array(scanned(record.model)),
        )

        def of_group(group: _Group) -> Iterator[Any]:
            own = group.chunk.padded(information[group.chunk.indices])
            with np.errstate(all="ignore"):
                own = group.jacobian.swapaxes(-1, -2) @ own @ group.jacobian
            proposal = _adapted(group, proposals.around_modes(group.modes, own, is_shape[free]))
            for i, figures in enumerate(_refined(group, proposal)):
                yield take(proposal, i), figures

        return cls(record, seed, *_by_group(record, seed, of_group))

    def map(self, function: Callable[[int, Particles], Any], only: np.ndarray | None = None) -> Any:
        """`function(index, particles)` for each sample, or `only` some, along a first axis."""

        def of_group(group: _Group) -> Iterator[Any]:
            indices = group.chunk.indices
            proposal = take(self.proposal, np.resize(indices, group.chunk.capacity))
            counts = self.figures.count[indices]
            found = group.weigh(proposal, counts.max(), stream=0)
            for i, index in enumerate(indices):
                yield function(index, group.particles(found, i, counts[i])[0])

        return _by_group(self.record, self.seed, of_group, only)


def free_positions(record: Record) -> tuple[int, ...]:
    assert isinstance(record.problem.penalty, Prior)
    return record.problem.penalty.positions


@dataclass(frozen=True)
class _Group:
    """A few samples that are weighed together. None has any bearing on another's results."""

    record: Record
    seed: int
    chunk: Chunk
    values: np.ndarray
    """The parameters at the best mode."""
    target: Target
    modes: np.ndarray
    jacobian: np.ndarray

    def weigh(self, proposal: Proposal, count: int, stream: int, first: int = 0) -> Weighed:
        standard = standard_points(self.modes.shape[-1], int(count), self.seed, stream)
        slabs = np.split(standard[:, first:], (count - first) // _SLAB, -1)
        return _joined([weighed(self.record.model, self.target, proposal, x) for x in slabs])

    def particles(self, found: Weighed, i: int, count: int) -> tuple[Particles, float]:
        """One sample's first points, and the log of their mean weight."""
        theta = np.tile(self.record.best.theta[self.chunk.indices[i]], (count, 1))
        log_weight = np.where(np.isnan(theta[0]).any(), np.nan, found.log_weight[i, :count])
        theta[:, free_positions(self.record)] = found.theta[i, :, :count].T
        weights = np.exp(log_weight - log_weight.max())
        return Particles(theta, weights / weights.sum()), log_weight.max() + np.log(weights.mean())


def _by_group(
    record: Record,
    seed: int,
    function: Callable[[_Group], Iterator[Any]],
    only: np.ndarray | None = None,
) -> Any:
    batch, modes = record.batch.with_covariates(()), _modes(record)
    usable, values = np.isfinite(record.best.theta).all(-1), record.values

    def run(chunk: Chunk) -> list[Any]:
        with host(chunk.device), np.errstate(all="ignore"):
            problem, own = chunk.padded(take((record.problem, modes), chunk.indices))
            target, *start = target_of(problem, batch.samples(chunk, usable), own)
            points, jacobian = (np.nan_to_num(x, posinf=0, neginf=0) for x in map(np.array, start))
            group = _Group(record, seed, chunk, values[chunk.indices], target, points, jacobian)
            return list(function(group))

    wanted = np.arange(len(batch)) if only is None else only
    groups, results = list(_groups(batch.sizes[wanted], is_lone=not record.shape)), None
    chunks = [group._replace(indices=wanted[group.indices]) for group in groups]
    for group, parts in zip(groups, in_threads(run, chunks), strict=True):
        for index, part in zip(group.indices, parts, strict=True):
            leaves, structure = jax.tree.flatten(part)
            if results is None:
                results = [np.empty((len(wanted), *np.shape(x)), np.result_type(x)) for x in leaves]
            for whole, leaf in zip(results, leaves, strict=True):
                whole[index] = leaf
    return jax.tree.unflatten(structure, results or [])


def _groups(sizes: np.ndarray, *, is_lone: bool) -> Iterator[Chunk]:
    capacity = 1 if is_lone else _GROUP
    for chunk in chunks_of(sizes):
        for first in range(0, len(chunk.indices), capacity):
            yield chunk._replace(indices=chunk.indices[first : first + capacity], capacity=capacity)


def _modes(record: Record) -> np.ndarray:
    """Theta at the best mode and at its rival, or else at the best twice."""
    best, rival = record.solution
    second = np.where(np.isfinite(rival.value)[:, None], rival.theta, best.theta)
    return np.stack([best.theta, second], 1)


def _adapted(group: _Group, proposal: Proposal) -> Proposal:
    count = _SLAB * (1 if group.modes.shape[-1] <= 2 else 4)
    busy = np.arange(group.chunk.capacity) < len(group.chunk.indices)
    for done in range(_MOST_ROUNDS):
        found = group.weigh(proposal, count, stream=1 + done)
        weights, worth = _flattened(found.log_weight)
        busy &= worth > 0
        better = proposals.seeded(proposal, found.points, weights) if done == 0 else proposal
        for _ in range(_STEPS):
            better = proposals.improved(better, found.points, weights)
        pairs = zip(better, proposal, strict=True)
        proposal = Proposal(*(np.where(busy, new.T, old.T).T for new, old in pairs))
        busy &= (worth < _EFFICIENT * count) | (done + 1 < _FEWEST_ROUNDS)
        if not busy.any():
            break
    return proposal


def _flattened(log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights to fit a proposal to, and the number of points that the true ones are worth."""
    top = log_weight.max(-1, keepdims=True)
    weights, worths = np.exp(np.where(np.isfinite(top), log_weight - top, 0)), []
    for _ in range(40):
        worths.append(weights.sum(-1) ** 2 / np.vecdot(weights, weights))
        if not (few := (worths[-1] < _FEWEST_POINTS)).any():
            break
        weights[few] = np.exp((log_weight[few] - top[few]) / 2 ** len(worths))
    return weights / weights.sum(-1, keepdims=True), np.where(np.isfinite(top[:, 0]), worths[0], 0)


def _refined(group: _Group, proposal: Proposal) -> list[Figures]:
    count = _FIRST_COUNT if group.record.shape else _FIRST_LONE_COUNT
    figures: dict[int, Figures] = {}
    found, busy = group.weigh(proposal, count, stream=0), list(range(len(group.chunk.indices)))
    while True:
        figures |= {i: _figures(group, found, i, count) for i in busy}
        busy = [i for i in busy if figures[i].strain > _MARGIN]
        if not busy or count >= _MOST_POINTS:
            return list(figures.values())
        found = _joined([found, group.weigh(proposal, 2 * count, stream=0, first=count)])
        count *= 2


def _figures(group: _Group, found: Weighed, i: int, count: int) -> Figures:
    (particles, log_evidence), record = group.particles(found, i, count), group.record
    values = group.values[i]
    mean, quantiles = values.copy(), values[:, None].repeat(len(SCORES), 1)
    sd, error, errors = 0 * values, 0 * values, [[0, 0, particles.evidence_error]]
    for k in free_positions(record):
        parameter = list(record.model.parameters.values())[k]
        x = parameter.value(particles.theta[:, k], np)
        mean[k], sd[k], error[k] = particles.mean(x), particles.sd(x), particles.error(x)
        quantiles[k] = particles.quantiles(x, is_discrete=parameter.integer)
        if sd[k] > 0:
            end = 0 if parameter.integer else particles.end_error(x, quantiles[k])
            errors.append([error[k] / sd[k], end / sd[k], 0])
    at_limit = particles.mean(found.is_at_limit[i, :count])
    strain = np.max(errors / TOLERANCES)
    return Figures(mean, sd, error, quantiles, log_evidence, strain, at_limit, count)


def _joined(parts: list[Weighed]) -> Weighed:
    return Weighed(*(np.concatenate(columns, -1) for columns in zip(*parts, strict=True)))
